import { required } from '../support/required';
import { plainly, withoutSpaces } from '../support/spelling';

/** Every value that a random series can take, numbered from 0. */
export interface ValueSpace {
  size: bigint;
  /** Equal for two spaces that hold the same values. */
  description: string;
  at(index: bigint): bigint | string;
  pattern?: CodePattern;
}

/** The shape of a random code, such as `XXX-XXXXX`. */
export interface CodePattern {
  /** Each is an `X` or a literal character. */
  slots: string[];
  alphabet: string[];
  /** The value that a text stands for, if any. */
  respell: (text: string) => string | undefined;
}

export function rangeSpace(minimum: bigint, maximum: bigint): ValueSpace {
  return {
    size: maximum - minimum + 1n,
    description: `${minimum} to ${maximum}`,
    at: (index) => minimum + index,
  };
}

export function patternSpace(pattern: string, alphabet: string): ValueSpace {
  const slots = [...pattern];
  const characters = [...alphabet];
  const base = BigInt(characters.length);
  return {
    size: base ** BigInt(slots.filter((slot) => slot === 'X').length),
    description: JSON.stringify([pattern, characters.toSorted().join('')]),
    at(index) {
      let rest = index;
      return pattern.replace(/X/g, () => {
        const character = required(characters[Number(rest % base)], 'a character');
        rest /= base;
        return character;
      });
    },
    pattern: { slots, alphabet: characters, respell: respeller(slots, characters) },
  };
}

/** Case counts only where the alphabet has both cases of a letter. */
function respeller(slots: string[], characters: string[]): CodePattern['respell'] {
  const lower = (character: string) => plainly(character).toLowerCase();
  const fold = new Set(characters.map(lower)).size === characters.length ? lower : plainly;
  const byKey = new Map(characters.map((character) => [fold(character), character]));
  const skipsSpaces = !byKey.has(' ');
  return (text) => {
    const found = [...(skipsSpaces ? withoutSpaces(text) : text)];
    let value = '';
    for (const slot of slots) {
      const given = skipsSpaces && lower(slot) === ' ' ? slot : found.shift();
      if (given === undefined) return undefined;
      const literal = lower(slot) === lower(given) ? slot : undefined;
      const character = slot === 'X' ? byKey.get(fold(given)) : literal;
      if (character === undefined) return undefined;
      value += character;
    }
    return found.length === 0 ? value : undefined;
  };
}
