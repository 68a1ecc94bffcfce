// Tells a trace's format from its first lines, by trying every reading of them.

import { BLKPARSE_UNITS, BlkparseParser, blkparseEvent, chooseEvent } from './blkparse.js';
import { COLUMN_FORMATS, type ColumnFormat, ColumnParser, isCaption, readHeader } from './columns.js';
import { isBlank, SEPARATORS, type Separator, splitFields } from './fields.js';
import { FIO_UNITS, FioParser, fioVersion } from './fio-iolog.js';
import {
  BadLine,
  type LineParser,
  quoted,
  SECTOR_BYTES,
  TraceError,
  type TraceRecord,
  type Units,
} from './record.js';

export type FormatName = keyof typeof COLUMN_FORMATS | 'fio' | 'blkparse';

export const FORMAT_NAMES = [...Object.keys(COLUMN_FORMATS), 'fio', 'blkparse'] as FormatName[];
export const SAMPLE_LINES = 1000;
const MAX_CAPTION_LINES = 20;
/** Ten million requests a second: no traced system was that fast, so the unit is another. */
const MIN_MEAN_GAP_MICROS = 0.1;

export interface Hints {
  format?: FormatName;
  units?: Partial<Units>;
  /** False if the replay has no use for the times. */
  timed: boolean;
}

export interface Reading {
  format: FormatName;
  units: Units;
  /** Titles and headers. */
  skippedLines: number;
  headerLine?: number;
  /** Whether the requests have times at all. */
  hasTimes: boolean;
  newParser(): LineParser;
}

interface Trial extends Reading {
  /** A header is the best evidence, and the publisher's separator the next. */
  evidence: number;
  goodLines: number;
  records: TraceRecord[];
}

function unitsOf(usual: Units, { units, timed }: Hints): Units {
  return { ...usual, ...units, ...(!timed && { timeNanos: 0 }) };
}

function attempt(reading: Reading, evidence: number, sample: readonly string[]): Trial {
  const trial: Trial = { ...reading, evidence, goodLines: 0, records: [] };
  const parser = reading.newParser();
  let badLines = 0;
  for (const line of sample.slice(reading.skippedLines)) {
    if (isBlank(line)) continue;
    try {
      parser.parse(line, trial.records);
      trial.goodLines++;
    } catch (error) {
      if (!(error instanceof BadLine)) throw error;
      if (++badLines > trial.goodLines + MAX_CAPTION_LINES) break;
    }
  }
  return trial;
}

function tryColumns(
  name: keyof typeof COLUMN_FORMATS,
  separator: Separator,
  sample: string[],
  hints: Hints,
): Trial {
  const format: ColumnFormat = COLUMN_FORMATS[name];
  let places: number[] | undefined;
  let skippedLines = 0;
  let headerLine: number | undefined;
  let captions = 0;
  for (const line of sample) {
    if (!isBlank(line)) {
      const fields = splitFields(line, separator);
      if (!isCaption(fields) || ++captions > MAX_CAPTION_LINES) break;
      places ??= readHeader(format, fields);
      if (places) headerLine ??= skippedLines + 1;
    }
    skippedLines++;
  }
  const reading = (units: Units): Reading => ({
    format: name,
    units,
    skippedLines,
    headerLine,
    hasTimes: true,
    newParser: () => new ColumnParser(format, separator, units, places),
  });
  // Without the times, since rounded ones are a fault of the lines and say nothing of the format.
  const untimed = reading(unitsOf(format.units, { ...hints, timed: false }));
  const trial = attempt(untimed, places ? 2 : Number(separator === format.separator), sample);
  return { ...trial, ...reading(unitsOf(format.units, hints)) };
}

function readAsFio(sample: string[], hints: Hints): Reading {
  const units = unitsOf(FIO_UNITS, hints);
  const start = sample.findIndex((line) => fioVersion(line) !== undefined);
  const hasTimes = sample.some((line) => fioVersion(line) === 3 || /\swait\s+\d+\s+\d+\s*$/i.test(line));
  const skippedLines = start > 0 && start < MAX_CAPTION_LINES ? start : 0;
  return { format: 'fio', units, skippedLines, hasTimes, newParser: () => new FioParser(units) };
}

function readAsBlkparse(sample: string[], hints: Hints): Reading {
  const units = unitsOf(BLKPARSE_UNITS, hints);
  const event = chooseEvent(sample);
  const start = sample.findIndex((line) => /^\s*\d+,\d+\s/.test(line));
  const skippedLines = start > 0 && start < MAX_CAPTION_LINES ? start : 0;
  return {
    format: 'blkparse',
    units,
    skippedLines,
    hasTimes: true,
    newParser: () => new BlkparseParser(units, event),
  };
}

/** DiskSim's own traces have milliseconds, and some tools write bytes, in the very same columns. */
function requireSureUnits(name: string, trial: Trial, sample: string[], { units, timed }: Hints): void {
  const { records } = attempt(trial, 0, sample);
  const inBytes =
    records.length > 0 && records.every(({ lengthBytes }) => lengthBytes % SECTOR_BYTES ** 2 === 0);
  if (inBytes && units?.sizeBytes === undefined) {
    throw new TraceError(
      `every size at the start of ${name} is a multiple of 512, so it may count bytes or sectors; ` +
        'say which with --size-unit and --offset-unit',
      true,
    );
  }
  if (units?.sizeBytes !== undefined && units.sizeBytes !== SECTOR_BYTES && units.offsetBytes === undefined) {
    throw new TraceError(
      `say with --offset-unit whether the offsets of ${name} count bytes or sectors`,
      true,
    );
  }
  if (!timed || units?.timeNanos !== undefined || records.length < 2) return;
  const parser = trial.newParser() as ColumnParser;
  attempt({ ...trial, newParser: () => parser }, 0, sample);
  const meanGapMicros = Math.max(...records.map(({ micros }) => micros)) / (records.length - 1);
  if (parser.clock.sawFraction || (meanGapMicros > 0 && meanGapMicros < MIN_MEAN_GAP_MICROS)) {
    throw new TraceError(
      `the times of ${name} do not look like nanoseconds; give their unit, such as --time-unit ms, ` +
        'or ignore them with --queue-depth',
      true,
    );
  }
}

function detectColumns(name: string, sample: string[], hints: Hints): Reading {
  const names = Object.keys(COLUMN_FORMATS) as (keyof typeof COLUMN_FORMATS)[];
  const trials = names
    .filter((format) => format === (hints.format ?? format))
    .flatMap((format) => SEPARATORS.map((separator) => tryColumns(format, separator, sample, hints)))
    .sort((a, b) => b.goodLines - a.goodLines);
  const lines = sample.filter((line) => !isBlank(line));
  if (lines.length === 0) throw new TraceError(`${name} holds no requests`);
  const fitting = trials.filter(({ goodLines }) => goodLines === trials[0].goodLines);
  const [best] = fitting.toSorted((a, b) => b.evidence - a.evidence);
  if (best.goodLines === 0 && best.evidence < 2 && hints.format === undefined) {
    throw new TraceError(
      `${name} is in no format that afad knows: it begins ${quoted(lines[0])}. ` +
        `Name its format to hear what is wrong with it: --format ${FORMAT_NAMES.join('|')}`,
      true,
    );
  }
  const rivals = new Set(
    fitting.filter(({ evidence }) => evidence === best.evidence).map(({ format }) => format),
  );
  if (rivals.size > 1) {
    throw new TraceError(`${name} could be ${[...rivals].join(' or ')}; say which with --format`, true);
  }
  // With no request in sight, nothing shows that the first lines are titles.
  if (best.goodLines === 0 && best.headerLine === undefined) return { ...best, skippedLines: 0 };
  if (best.format === 'disksim') requireSureUnits(name, best, sample, hints);
  return best;
}

/** `sample` is the trace's first lines. A bad line among them is left for the reader to name. */
export function detect(name: string, sample: string[], hints: Hints): Reading {
  const { format } = hints;
  const isFio = sample.slice(0, MAX_CAPTION_LINES).some((line) => fioVersion(line) !== undefined);
  if (format === 'fio' || (format === undefined && isFio)) return readAsFio(sample, hints);
  const isBlkparse = sample.some((line) => blkparseEvent(line) !== undefined);
  if (format === 'blkparse' || (format === undefined && isBlkparse)) return readAsBlkparse(sample, hints);
  return detectColumns(name, sample, hints);
}
