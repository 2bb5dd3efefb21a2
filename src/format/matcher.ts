/** One of these texts, in any letter case. */
export interface Choice {
  texts: string[];
}

/** As many characters of a class as still let the rest match, or with `isLazy` as few. */
export interface Repetition {
  /** Every character, if there is none. */
  characters?: RegExp;
  fewest: number;
  most?: number;
  isLazy?: boolean;
}

export type PatternPiece = Choice | Repetition;

/** Upper case that keeps each character in its place, and keeps other scripts apart from ASCII. */
export function foldCase(text: string): string {
  if (/^[ -~]*$/.test(text)) return text.toUpperCase();
  return text.replace(/[^]/g, (one) => {
    const upper = one.toUpperCase();
    return upper.length === 1 && (one <= '~' || upper > '~') ? upper : one;
  });
}

export const choice = (...texts: string[]): Choice => ({ texts: texts.map(foldCase) });

/** Flags for what has been tried of one piece at one position. */
const BEGUN_HERE = 1;
const ENDED_HERE = 2;

/**
 * Where each piece ends, if together they match the whole text. A regular expression would try a
 * piece at one place many times over. Here each is tried there once, since tenants may type the
 * formats.
 */
export function endsOf(pieces: readonly PatternPiece[], given: string): number[] | undefined {
  const text = foldCase(given);
  const tried = new Uint8Array(pieces.length * (text.length + 1));
  const ends: number[] = [];

  const isFirst = (index: number, at: number, kind: number): boolean => {
    const slot = index * (text.length + 1) + at;
    const before = tried[slot] ?? 0;
    tried[slot] = before | kind;
    return (before & kind) === 0;
  };
  function goesOn(index: number, end: number): boolean {
    ends[index] = end;
    return matches(index + 1, end);
  }

  function matches(index: number, start: number): boolean {
    const piece = pieces[index];
    if (!piece) return start === text.length;
    if (!isFirst(index, start, BEGUN_HERE)) return false;
    if (!('texts' in piece)) return matchesRepetition(piece, index, start);
    return piece.texts.some(
      (one) => text.startsWith(one, start) && goesOn(index, start + one.length),
    );
  }

  function matchesRepetition(piece: Repetition, index: number, start: number): boolean {
    const { characters, fewest, most = Infinity, isLazy } = piece;
    let longest = -1;
    for (let end = start; end - start <= most; end++) {
      if (end - start >= fewest) {
        // An earlier start has tried this end, and all that follow it.
        if (most === Infinity && !isFirst(index, end, ENDED_HERE)) break;
        if (isLazy && goesOn(index, end)) return true;
        longest = end;
      }
      if (end === text.length || characters?.test(text.charAt(end)) === false) break;
    }
    for (let end = longest; !isLazy && end >= start + fewest; end--)
      if (goesOn(index, end)) return true;
    return false;
  }
  return matches(0, 0) ? ends : undefined;
}
