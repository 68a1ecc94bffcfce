const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
const compactFormat = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });

/** @type {(value: number) => number} */
const rounded = (value) => (Math.abs(value) >= 100 ? Math.round(value) : Number(value.toPrecision(3)));

/** @type {(value: number) => string} */
export function bytes(value) {
  const power = Math.min(Math.floor(Math.log2(Math.max(1, value)) / 10), BYTE_UNITS.length - 1);
  return `${rounded(value / 1024 ** power)} ${BYTE_UNITS[power]}`;
}

/** @type {(value: number) => string} */
export const byteRate = (value) => `${bytes(value)}/s`;

/** @type {(value: number) => string} */
export const count = (value) => Math.round(value).toLocaleString('en');

/** @type {(value: number) => string} */
export const compact = (value) => compactFormat.format(value);

/** @type {(value: number, noun: string) => string} */
export const counted = (value, noun) => `${count(value)} ${noun}${Math.round(value) === 1 ? '' : 's'}`;

/** @type {(part: number, whole: number) => string} */
export const percent = (part, whole) => `${whole > 0 ? Math.round((100 * part) / whole) : 0}%`;

/** @type {(micros: number) => string} */
export function duration(micros) {
  if (micros < 1e3) return `${rounded(micros)} µs`;
  return micros < 1e6 ? `${rounded(micros / 1e3)} ms` : `${rounded(micros / 1e6)} s`;
}

/**
 * The local time of day, with the date unless that is today.
 * @type {(time: string | number) => string}
 */
export function clock(time) {
  const date = new Date(time);
  const timeOfDay = date.toLocaleTimeString('en-GB');
  if (date.toDateString() === new Date().toDateString()) return timeOfDay;
  return `${date.toLocaleDateString('en-GB', { day: 'numeric', month: 'short' })} ${timeOfDay}`;
}
