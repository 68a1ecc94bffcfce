// The default output of blkparse:
//
//   MAJOR,MINOR CPU SEQUENCE SECONDS PID EVENT RWBS [SECTOR + SECTORS] [PROCESS]
//
// RWBS is an optional F for a flush, then R, W, D (discard) or N (no data), then an optional F for FUA.

import type { Operation } from '../workload.js';
import { Clock, readCount } from './numbers.js';
import { BadLine, type LineParser, SECTOR_BYTES, type TraceRecord, type Units } from './record.js';

export const BLKPARSE_UNITS: Units = { timeNanos: 1e9, offsetBytes: SECTOR_BYTES, sizeBytes: SECTOR_BYTES };

const EVENT = /^\s*(\d+),(\d+)\s+\d+\s+\d+\s+(\S+)\s+\d+\s+([a-z]{1,2})\s+([A-Z]+)(?:\s+(.*))?$/i;
const RANGE = /^(\S+)\s+\+\s+(\S+)/;
/** A process, a SCSI command's length and bytes, or a sector with no length. */
const NO_RANGE = /^(\d+\s+)?[[(]|^$/;
const REMARK = /^(Input file .* added|Trace started at)/;
const SUMMARY = /^(CPU\d+|Total|All) ?\(.*\):|^Throughput \(R\/W\)|^\S.* \(\d+(, \.\.\.)?\)$/;
const OPERATIONS: Record<string, Operation> = { R: 'read', W: 'write', D: 'trim' };

export function blkparseEvent(line: string): string | undefined {
  return EVENT.exec(line)?.[4];
}

/** A request is traced several times on its way. The first that the trace has is the one replayed. */
export function chooseEvent(lines: readonly string[]): string {
  const events = new Set(lines.map(blkparseEvent));
  return ['Q', 'I', 'D', 'C'].find((event) => events.has(event)) ?? 'Q';
}

export class BlkparseParser implements LineParser {
  private readonly clock: Clock;
  private inSummary = false;

  constructor(
    private readonly units: Units,
    private readonly event: string,
  ) {
    this.clock = new Clock(units.timeNanos);
  }

  parse(line: string, into: TraceRecord[]): void {
    const match = EVENT.exec(line);
    this.inSummary = !match && (this.inSummary || SUMMARY.test(line.trimEnd()));
    if (!match) {
      if (this.inSummary || REMARK.test(line)) return;
      throw new BadLine('it is not DEVICE CPU SEQUENCE TIME PID EVENT RWBS SECTOR + SECTORS');
    }
    const [, major, minor, time, event, rwbs, rest = ''] = match;
    if (event !== this.event) return;
    const range = RANGE.exec(rest);
    if (!range && !NO_RANGE.test(rest)) throw new BadLine('it has no SECTOR + SECTORS');
    const common = { micros: this.clock.micros(time), device: `${major}:${minor}` };
    const flushes = rwbs[0] === 'F';
    if (flushes) into.push({ operation: 'flush', offsetBytes: 0, lengthBytes: 0, ...common, fua: false });
    const [letter, flag] = flushes ? rwbs.slice(1) : rwbs;
    const lengthBytes = range ? readCount('size', range[2], this.units.sizeBytes) : 0;
    if (!range || lengthBytes === 0 || !Object.hasOwn(OPERATIONS, letter)) return;
    const offsetBytes = readCount('sector', range[1], this.units.offsetBytes);
    into.push({ operation: OPERATIONS[letter], offsetBytes, lengthBytes, ...common, fua: flag === 'F' });
  }
}
