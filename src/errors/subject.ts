/** A numbered property, as an error names it: in its message, and as data. */
export class PropertySubject {
  constructor(
    readonly entity: string,
    readonly property: string | undefined,
    /** Follows the name in a message, such as ` for { tenantId: 7 }`. */
    private readonly suffix = '',
  ) {}

  toString(): string {
    return [this.entity, this.property].filter(Boolean).join('.') + this.suffix;
  }
}

/** What an error is about: a property, or else a function or a generator. */
export type Subject = PropertySubject | string;

export function withSuffix(subject: Subject, suffix: string): Subject {
  if (typeof subject === 'string') return subject + suffix;
  return new PropertySubject(subject.entity, subject.property, suffix);
}

/** The parts of a subject that a program can read from an error. */
export function namesIn(subject: Subject): { entity?: string; property?: string | undefined } {
  return typeof subject === 'string' ? {} : { entity: subject.entity, property: subject.property };
}
