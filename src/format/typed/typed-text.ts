import { plainly } from '../../support/spelling';
import { foldCase } from '../matcher';

const SIGNIFICANT = /[\p{L}\p{N}\p{M}]/u;

/** A text that a person has typed, split into its letters and digits and the separators between them. */
export class TypedText {
  /** The letters and digits alone. */
  readonly characters: string[] = [];
  /** What stands before each character. The last one stands after them all. */
  readonly gaps: string[] = [''];

  /** The characters of a code's `alphabet` are no separators, whatever they are. */
  constructor(text: string, alphabet: readonly string[] = []) {
    for (const character of plainly(text)) {
      if (SIGNIFICANT.test(character) || alphabet.includes(character)) {
        this.characters.push(character);
        this.gaps.push('');
      } else this.gaps[this.characters.length] += character;
    }
  }

  get length(): number {
    return this.characters.length;
  }

  /** Whether it begins or ends with a separator. */
  get isRagged(): boolean {
    return this.gaps[0] !== '' || this.gaps.at(-1) !== '';
  }

  /** The letters and digits from one position up to another. */
  slice(from: number, to = this.length): string {
    return this.characters.slice(from, to).join('');
  }

  /** As `slice`, with the separators between them. */
  sliceAsTyped(from: number, to: number): string {
    return this.characters
      .slice(from, to)
      .map((one, at) => (at === 0 ? one : this.gaps[from + at] + one))
      .join('');
  }

  /** The separators between the characters from one position up to another. */
  gapsWithin(from: number, to: number): string {
    return this.gaps.slice(from + 1, to).join('');
  }

  /** Whether the other text's letters and digits stand at this position, in any case. */
  holdsAt(at: number, other: TypedText): boolean {
    return foldCase(this.slice(at, at + other.length)) === foldCase(other.slice(0));
  }

  /** How many runs of separators stand between its characters. */
  get separators(): number {
    return this.gaps.slice(1, -1).filter((gap) => gap !== '').length;
  }
}
