// The judge prints numbers and names periods with this code, which shares nothing with the library.

const digitsOf = (text) => [...text.replace(/\D/g, '')].map(Number);

function luhn(text) {
  const doubled = [0, 2, 4, 6, 8, 1, 3, 5, 7, 9];
  const weighted = digitsOf(text)
    .reverse()
    .map((digit, place) => (place % 2 === 0 ? doubled[digit] : digit));
  return String((weighted.reduce((sum, one) => sum + one, 0) * 9) % 10);
}

/** A check digit of the kind that an application writes itself. */
export const crossSum = (text) => String(digitsOf(text).reduce((sum, one) => sum + one, 0) % 7);

function fiscalYear({ fiscalYearStart }, day) {
  const [year, month] = day.split('-').map(Number);
  return String(month < fiscalYearStart ? year - 1 : year);
}

export function print(rule, { day, branch, value }) {
  const text = rule.format
    .replace('#Y', day.slice(0, 4))
    .replace('#y', day.slice(2, 4))
    .replace('#m', day.slice(5, 7))
    .replace('{FY}', fiscalYear(rule, day))
    .replace('{branch}', branch)
    .replace(/%0?(\d?)i/, (_, width) => String(value).padStart(Number(width), '0'));
  const { checkDigit } = rule;
  if (!checkDigit) return text;
  return text + (checkDigit === 'luhn' ? luhn(text) : checkDigit(text));
}

export function periodOf(rule, day) {
  if (rule.reset === 'never') return '';
  return rule.reset === 'monthly' ? day.slice(0, 7) : fiscalYear(rule, day);
}

export function printsPeriod({ format, reset, fiscalYearStart }) {
  const hasYear = /#[Yy]/.test(format);
  const hasMonth = hasYear && format.includes('#m');
  if (reset === 'never' || hasMonth) return true;
  return reset === 'yearly' && (format.includes('{FY}') || (hasYear && fiscalYearStart === 1));
}

/** The 15th of a month, counted from January 2027. */
export const dayOf = (month) => new Date(Date.UTC(2027, month, 15)).toISOString().slice(0, 10);
