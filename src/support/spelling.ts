const FULL_WIDTH_OFFSET = 0xfee0;

/** Full-width forms as ASCII, all white space as spaces, and no invisible marks. */
export function plainly(text: string): string {
  if (/^[ -~]*$/.test(text)) return text;
  return text
    .replace(/\p{Cf}/gu, '')
    .replace(/\s/g, ' ')
    .replace(/[！-～]/g, (one) => String.fromCharCode(one.charCodeAt(0) - FULL_WIDTH_OFFSET));
}

export function inFullWidth(text: string, characters = /[!-~]/g): string {
  return text.replace(characters, (one) =>
    String.fromCharCode(one.charCodeAt(0) + FULL_WIDTH_OFFSET),
  );
}

export const withoutSpaces = (text: string): string => text.replaceAll(' ', '');

export const isBlank = (text: string): boolean => text.trim() === '';

/** No database keeps half of a surrogate pair, and PostgreSQL takes no NUL. */
export const isStorable = (text: string): boolean => !/\p{Cs}/u.test(text) && !text.includes('\0');
