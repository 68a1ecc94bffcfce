// The formats that are tables, with one request in each row.

import type { Operation } from '../workload.js';
import { type Separator, splitFields } from './fields.js';
import { Clock, looksNumeric, readCount } from './numbers.js';
import { BadLine, type LineParser, quoted, SECTOR_BYTES, type TraceRecord, type Units } from './record.js';

/** `host` and `device` together name a device. `number` is checked but not used, `text` neither. */
type Column = 'time' | 'host' | 'device' | 'operation' | 'offset' | 'size' | 'number' | 'text';

export interface ColumnFormat {
  /** As its publisher writes it. */
  separator: Separator;
  columns: Column[];
  /** What a header calls each column, without spaces and in lower case. */
  headings: RegExp[];
  units: Units;
  operations: Record<string, Operation>;
}

function units(timeNanos: number, offsetBytes: number, sizeBytes: number): Units {
  return { timeNanos, offsetBytes, sizeBytes };
}

const LETTERS = { r: 'read', w: 'write' } as const;
const TIME = /^(arrival)?time/;
const OPERATION = /^(op|rw|(io|request)?type)/;
const OFFSET = /^(offset|lba|lbn|address)/;
const SIZE = /^(size|length)/;

export const COLUMN_FORMATS = {
  msr: {
    separator: ',',
    columns: ['time', 'host', 'device', 'operation', 'offset', 'size'],
    headings: [TIME, /^host/, /^disk/, OPERATION, OFFSET, SIZE],
    units: units(100, 1, 1),
    operations: { read: 'read', write: 'write' },
  },
  fiu: {
    separator: ' ',
    columns: ['time', 'number', 'text', 'offset', 'size', 'operation', 'host', 'device'],
    headings: [TIME, /^pid/, /^process/, OFFSET, SIZE, OPERATION, /^major/, /^minor/],
    units: units(1, SECTOR_BYTES, SECTOR_BYTES),
    operations: LETTERS,
  },
  spc: {
    separator: ',',
    columns: ['device', 'offset', 'size', 'operation', 'time'],
    headings: [/^(asu|unit)/, OFFSET, SIZE, OPERATION, TIME],
    units: units(1e9, SECTOR_BYTES, 1),
    operations: LETTERS,
  },
  disksim: {
    separator: ' ',
    columns: ['time', 'device', 'offset', 'size', 'operation'],
    headings: [TIME, /^dev/, OFFSET, SIZE, OPERATION],
    units: units(1, SECTOR_BYTES, SECTOR_BYTES),
    operations: { 0: 'write', 1: 'read' },
  },
  cloudphysics: {
    separator: ',',
    columns: ['number', 'time', 'operation', 'size', 'offset'],
    headings: [/^version/, TIME, OPERATION, SIZE, OFFSET],
    units: units(1e9, SECTOR_BYTES, 1),
    // SCSI's READ and WRITE of 6, 10, 12 and 16 bytes, and SYNCHRONIZE CACHE.
    operations: {
      ...{ 8: 'read', '08': 'read', 28: 'read', a8: 'read', 88: 'read' },
      ...{ a: 'write', '0a': 'write', '2a': 'write', aa: 'write', '8a': 'write' },
      ...{ 35: 'flush', 91: 'flush' },
    },
  },
  alibaba: {
    separator: ',',
    columns: ['device', 'operation', 'offset', 'size', 'time'],
    headings: [/^dev/, OPERATION, OFFSET, SIZE, TIME],
    units: units(1000, 1, 1),
    operations: LETTERS,
  },
  tencent: {
    separator: ',',
    columns: ['time', 'offset', 'size', 'operation', 'device'],
    headings: [TIME, OFFSET, SIZE, OPERATION, /^volume/],
    units: units(1e9, SECTOR_BYTES, SECTOR_BYTES),
    operations: { 0: 'read', 1: 'write' },
  },
} satisfies Record<string, ColumnFormat>;

/** Where the format's columns are, if this line is a header that names them all. */
export function readHeader(format: ColumnFormat, fields: readonly string[]): number[] | undefined {
  const names = fields.map((field) => field.toLowerCase().replace(/[^a-z]/g, ''));
  const places = format.headings.map((heading) => names.findIndex((name) => heading.test(name)));
  return places.includes(-1) ? undefined : places;
}

/** A title or a header has few numbers. A damaged request still begins with one, or has most of its own. */
export function isCaption(fields: readonly string[]): boolean {
  const filled = fields.filter((field) => field !== '');
  const numbers = filled.filter(looksNumeric).length;
  return !looksNumeric(fields[0]) && (numbers < 2 || numbers < filled.length / 2);
}

export class ColumnParser implements LineParser {
  readonly clock: Clock;
  private readonly at: Partial<Record<Column, number>>;
  private readonly width: number;
  private readonly thousandsMarks = new Set<string>();
  /** That of the last row, which the next mostly repeats. */
  private device = { host: '', number: -1, name: '' };
  private readonly operations: Map<string, Operation>;

  /** `places` is from a header. */
  constructor(
    private readonly format: ColumnFormat,
    private readonly separator: Separator,
    private readonly units: Units,
    places: number[] = format.columns.map((_, index) => index),
  ) {
    this.at = Object.fromEntries(format.columns.map((column, index) => [column, places[index]]));
    this.width = Math.max(...places) + 1;
    this.operations = new Map(Object.entries(format.operations));
    this.clock = new Clock(units.timeNanos, separator === ';' ? ',' : '.', this.thousandsMarks);
  }

  parse(line: string, into: TraceRecord[]): void {
    const { at, units, thousandsMarks } = this;
    const fields = splitFields(line, this.separator);
    if (this.format === COLUMN_FORMATS.fiu && this.separator === ' ') mergeProcessName(fields);
    if (fields.length < this.width) {
      throw new BadLine(`it has ${fields.length} columns, and at least ${this.width} are expected`);
    }
    if (at.number !== undefined) readCount(`column ${at.number + 1}`, fields[at.number], 1, thousandsMarks);
    const device = at.device === undefined ? 0 : readCount('device', fields[at.device], 1, thousandsMarks);
    const operation = this.operationOf(fields[at.operation as number]);
    into.push({
      operation,
      offsetBytes: readCount('offset', fields[at.offset as number], units.offsetBytes, thousandsMarks),
      lengthBytes: readCount('size', fields[at.size as number], units.sizeBytes, thousandsMarks),
      micros: this.clock.micros(fields[at.time as number]),
      device: this.deviceName(at.host === undefined ? '' : fields[at.host], device),
      fua: false,
    });
  }

  /** As in DNS, neither letter case nor a final dot makes another host. */
  private deviceName(host: string, number: number): string {
    if (host !== this.device.host || number !== this.device.number) {
      const prefix = host && `${host.normalize('NFKC').toLowerCase().replace(/\.0*$/, '')}:`;
      this.device = { host, number, name: prefix + number };
    }
    return this.device.name;
  }

  private operationOf(text: string): Operation {
    const { operations } = this;
    const spelling = text.toLowerCase();
    const operation = operations.get(spelling) ?? operations.get(spelling.replace(/^0x|\.0+$/g, ''));
    if (operation) return operation;
    throw new BadLine(`the operation ${quoted(text)} is none of ${[...operations.keys()].sort().join(', ')}`);
  }
}

/** A process may have spaces in its name, so the columns after it are found by the operation. */
function mergeProcessName(fields: string[]): void {
  const extra = fields.findLastIndex((field) => field.length === 1 && 'RWrw'.includes(field)) - 5;
  if (extra > 0) fields.splice(3, extra);
}
