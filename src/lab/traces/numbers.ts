// Numbers as tools and spreadsheets write them. One that can be read in two ways is refused.

import { BadLine, quoted } from './record.js';

/** From here on a spreadsheet shows a number with an exponent, and saves only the digits shown. */
const ROUNDED_DIGITS = 12;
const MAX_DIGITS = 24;
const LOW_DIGITS = 9;

const PLAIN = /^\+?(\d+)(?:[.,](\d*))?$/;
const EXPONENT = /^\+?(\d+)(?:[.,](\d*))?e([+-]?\d{1,2})$/i;
const GROUPED = /^([1-9]\d{0,2}([.,'’ ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?$/;

type Digits = [whole: string, fraction: string];

function bad(what: string, text: string, problem: string): BadLine {
  return new BadLine(text === '' ? `the ${what} is empty` : `the ${what} ${quoted(text)} ${problem}`);
}

/** `decimalMark` is empty where only whole numbers are expected. */
function digitsOf(what: string, given: string, decimalMark: string, thousandsMarks?: Set<string>): Digits {
  const text = PLAIN.test(given) ? given : given.normalize('NFKC');
  const plain = PLAIN.exec(text);
  const grouped = GROUPED.exec(text);
  if (plain && grouped && !thousandsMarks?.has(grouped[2])) {
    if (grouped[2] === decimalMark) return [plain[1], plain[2]];
    if (decimalMark !== '' || plain[2] === '000') {
      throw bad(what, given, 'may have a decimal mark or a thousands mark; save it without either');
    }
  }
  if (grouped) {
    thousandsMarks?.add(grouped[2]);
    return [grouped[1].replace(/\D/g, ''), grouped[3] ?? ''];
  }
  if (plain) return [plain[1], plain[2] ?? ''];
  const scientific = EXPONENT.exec(text);
  if (!scientific) throw bad(what, given, text.startsWith('-') ? 'is negative' : 'is not a number');
  const digits = scientific[1] + (scientific[2] ?? '');
  const point = scientific[1].length + Number(scientific[3]);
  if (point >= ROUNDED_DIGITS && point > digits.length && digits.length < ROUNDED_DIGITS) {
    const remedy = what === 'time' ? 'use the original file, or --queue-depth' : 'use the original file';
    throw bad(what, given, `has lost its last digits, as in a spreadsheet; ${remedy}`);
  }
  if (point <= 0) return ['0', '0'.repeat(-point) + digits];
  return [digits.slice(0, point).padEnd(point, '0'), digits.slice(point)];
}

/** NaN unless this part of the text is at most 15 plain digits. */
function smallInteger(text: string, start = 0, end = text.length): number {
  if (text === '' || end - start > 15) return Number.NaN;
  let value = 0;
  for (let index = start; index < end; index++) {
    const digit = text.charCodeAt(index) - 48;
    if (digit < 0 || digit > 9) return Number.NaN;
    value = 10 * value + digit;
  }
  return value;
}

/** A whole number of `unit`s. `thousandsMarks` gathers those that the file has used beyond doubt. */
export function readCount(what: string, text: string, unit = 1, thousandsMarks?: Set<string>): number {
  let count = smallInteger(text);
  if (Number.isNaN(count)) {
    const [whole, fraction] = digitsOf(what, text, '', thousandsMarks);
    if (/[1-9]/.test(fraction)) throw bad(what, text, 'is not a whole number');
    count = Number(whole);
  }
  if (count * unit > Number.MAX_SAFE_INTEGER / 2) throw bad(what, text, 'is too large');
  return count * unit;
}

export function looksNumeric(text: string): boolean {
  return /^[+-]?\d[\d.,'’ ]*(e[+-]?\d+)?$/i.test(text.normalize('NFKC'));
}

/** Turns times into microseconds since the first. They may exceed 2^53, so each is held in two parts. */
export class Clock {
  private first: [high: number, low: number] | undefined;
  /** Whether any time so far had a fraction. */
  sawFraction = false;

  /** With `unitNanos` 0, the times are not wanted, and may have been rounded. */
  constructor(
    private readonly unitNanos: number,
    private readonly decimalMark = '.',
    private readonly thousandsMarks?: Set<string>,
  ) {}

  micros(text: string): number {
    const plain = this.sinceFirst(text, 0);
    if (!Number.isNaN(plain)) return plain;
    if (this.unitNanos === 0 && EXPONENT.test(text)) return 0;
    const [whole, fraction] = digitsOf('time', text, this.decimalMark, this.thousandsMarks);
    if (whole.length > MAX_DIGITS) throw bad('time', text, 'is too large');
    const part = Number(`0.${fraction}`);
    this.sawFraction ||= part > 0;
    return this.sinceFirst(whole, part);
  }

  /** NaN unless `whole` is plain digits. */
  private sinceFirst(whole: string, part: number): number {
    const cut = Math.max(0, whole.length - LOW_DIGITS);
    const high = smallInteger(whole, 0, cut);
    const low = smallInteger(whole, cut) * this.unitNanos + Math.round(part * this.unitNanos);
    if (Number.isNaN(high + low)) return Number.NaN;
    this.first ??= [high, low];
    return ((high - this.first[0]) * 10 ** LOW_DIGITS * this.unitNanos + (low - this.first[1])) / 1000;
  }
}
