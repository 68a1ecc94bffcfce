import type { Operation } from '../workload.js';

export const SECTOR_BYTES = 512;

/** One request as a trace states it. */
export interface TraceRecord {
  operation: Operation;
  offsetBytes: number;
  lengthBytes: number;
  /** Since the trace's first record; negative if the trace is out of order. */
  micros: number;
  device: string;
  fua: boolean;
}

/** What one unit of a column is worth. */
export interface Units {
  timeNanos: number;
  offsetBytes: number;
  sizeBytes: number;
}

/** Reads the lines of one pass over a trace, in order. */
export interface LineParser {
  /** Appends the line's requests, if it has any. Throws a `BadLine`. */
  parse(line: string, into: TraceRecord[]): void;
}

/** What is wrong with a line. The reader adds where it is. */
export class BadLine extends Error {}

/** Its message names the cause and the remedy. `usage` means that an option would settle it. */
export class TraceError extends Error {
  override readonly name = 'TraceError';

  constructor(
    message: string,
    readonly usage = false,
  ) {
    super(message);
  }
}

/** Other people's text, made fit for a message. */
export function quoted(text: string): string {
  const shown = text.length > 100 ? `${text.slice(0, 100)}…` : text;
  return `"${shown.replace(/[^\P{Cc}\t]/gu, '?')}"`;
}
