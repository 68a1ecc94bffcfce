// What `fio --write_iolog` writes:
//
//   version 2:       FILE ACTION [OFFSET LENGTH]
//   version 3:  TIME FILE ACTION [OFFSET LENGTH]      in microseconds and bytes

import type { Operation } from '../workload.js';
import { Clock, readCount } from './numbers.js';
import { BadLine, type LineParser, quoted, type TraceRecord, type Units } from './record.js';

export const FIO_UNITS: Units = { timeNanos: 1000, offsetBytes: 1, sizeBytes: 1 };

const OPERATIONS = new Map<string, Operation>([
  ['read', 'read'],
  ['write', 'write'],
  ['trim', 'trim'],
  ['sync', 'flush'],
  ['datasync', 'flush'],
]);
const FILE_ACTION = /^(?:\d+\s+)?\S.*\s(add|open|close)$/i;
const IO_ACTION = /^(\S.*?)\s+(\S+)\s+(\S+)\s+(\S+)$/;

/** The version that a first line states. */
export function fioVersion(line: string): number | undefined {
  const version = /^\s*fio version ([23]) iolog\s*$/i.exec(line)?.[1];
  return version === undefined ? undefined : Number(version);
}

export class FioParser implements LineParser {
  private version: number | undefined;
  private readonly clock: Clock;
  private waitedMicros = 0;

  constructor(private readonly units: Units) {
    this.clock = new Clock(units.timeNanos);
  }

  parse(given: string, into: TraceRecord[]): void {
    const { units } = this;
    // fio appends to a log that exists, so the first line may come again.
    const stated = fioVersion(given);
    this.version = stated ?? this.version;
    if (this.version === undefined) throw new BadLine('it is not "fio version 2 iolog", or version 3');
    const line = given.trim();
    if (stated !== undefined || FILE_ACTION.test(line)) return;
    const time = this.version === 3 ? line.split(/\s/, 1)[0] : '';
    const match = IO_ACTION.exec(line.slice(time.length).trimStart());
    if (!match) throw new BadLine(`it is not ${time && 'TIME '}FILE ACTION OFFSET LENGTH`);
    const [, device, action, offset, length] = match;
    const operation = OPERATIONS.get(action.toLowerCase());
    if (operation) {
      into.push({
        operation,
        offsetBytes: readCount('offset', offset, units.offsetBytes),
        lengthBytes: readCount('length', length, units.sizeBytes),
        micros: time === '' ? this.waitedMicros : this.clock.micros(time),
        device,
        fua: false,
      });
    } else if (action.toLowerCase() === 'wait') {
      this.waitedMicros += (readCount('wait', offset) * units.timeNanos) / 1000;
    } else {
      throw new BadLine(`the action ${quoted(action)} is none of ${[...OPERATIONS.keys()].join(', ')}, wait`);
    }
  }
}
