import { BATCH_REQUESTS, type Request } from '../workload.js';
import { detect, type FormatName, type Hints, type Reading, SAMPLE_LINES } from './detect.js';
import { isBlank } from './fields.js';
import { BadLine, quoted, TraceError, type TraceRecord } from './record.js';
import { TextFile } from './text.js';

const MAX_REQUEST_BYTES = 2 ** 30;
const MAX_DEVICES = 100_000;
const MAX_LISTED_DEVICES = 20;
/** Some thirty years. The virtual clock still tells tenths of a microsecond apart there. */
const MAX_MICROS = 1e15;
const DEVICE_ALIGN_BYTES = 2 ** 20;
const GOLDEN_SHARE = (Math.sqrt(5) - 1) / 2;
const TOTALS_ROW = /^\W*(grand )?(totals?|sum)\b/i;

export interface TraceOptions extends Hints {
  /** Only these; all if empty. */
  devices: readonly string[];
}

/** What one pass over the chosen devices found. */
export interface TraceSummary {
  format: FormatName;
  requests: number;
  reads: number;
  writes: number;
  trims: number;
  flushes: number;
  readBytes: number;
  writeBytes: number;
  devices: number;
  /** The end of the highest read or write, before folding. */
  highestOffsetBytes: number;
  /** Requests whose time lay before that of an earlier one. They are sent with that one. */
  outOfOrder: number;
}

/** `web:1` answers to `1` too, and blkparse's `8:0` to `8,0`. */
function answersTo(device: string, wanted: string): boolean {
  return [wanted, wanted.toLowerCase().replace(',', ':')].includes(device) || device.endsWith(`:${wanted}`);
}

/** One reading of the file: it selects, counts and places the requests. */
class Pass {
  readonly summary: TraceSummary;
  /** Where each device starts in the volume; undefined if it is not chosen. */
  private readonly starts = new Map<string, number | undefined>();
  private firstMicros: number | undefined;
  lastMicros = 0;

  constructor(
    format: FormatName,
    private readonly chosen: readonly string[],
    private readonly volumeBytes: number,
    private readonly startMicros: number,
  ) {
    const counts = { requests: 0, reads: 0, writes: 0, trims: 0, flushes: 0, readBytes: 0, writeBytes: 0 };
    this.summary = { format, ...counts, devices: 0, highestOffsetBytes: 0, outOfOrder: 0 };
  }

  admit(record: TraceRecord): Request | undefined {
    const { operation, fua } = record;
    const start = this.starts.get(record.device) ?? this.place(record.device);
    if (start === undefined) return undefined;
    this.count(record);
    this.firstMicros ??= record.micros;
    const micros = record.micros - this.firstMicros;
    if (micros > MAX_MICROS) throw new BadLine('its time is decades after the first; check --time-unit');
    if (micros < this.lastMicros) this.summary.outOfOrder++;
    else this.lastMicros = micros;
    const [offsetBytes, lengthBytes] =
      operation === 'flush' ? [0, 0] : [start + record.offsetBytes, record.lengthBytes];
    return { operation, offsetBytes, lengthBytes, atMicros: this.startMicros + this.lastMicros, fua };
  }

  requireRequests(name: string): void {
    const seen = [...this.starts.keys()];
    if (seen.length === 0) throw new TraceError(`${name} holds no requests`);
    const missing = this.chosen.find((wanted) => !seen.some((device) => answersTo(device, wanted)));
    if (missing === undefined) return;
    const listed = seen.slice(0, MAX_LISTED_DEVICES).map(quoted).join(', ');
    const more = seen.length > MAX_LISTED_DEVICES ? ` and ${seen.length - MAX_LISTED_DEVICES} more` : '';
    throw new TraceError(`${name} has no device ${quoted(missing)}; it has ${listed}${more}`, true);
  }

  /** Steps of the golden ratio spread the starts evenly, however many devices turn up. */
  private place(device: string): number | undefined {
    if (this.starts.has(device)) return undefined;
    if (this.starts.size === MAX_DEVICES) throw new BadLine(`it brings more than ${MAX_DEVICES} devices`);
    let start: number | undefined;
    if (this.chosen.length === 0 || this.chosen.some((wanted) => answersTo(device, wanted))) {
      const share = (this.summary.devices++ * GOLDEN_SHARE) % 1;
      start = Math.floor((share * this.volumeBytes) / DEVICE_ALIGN_BYTES) * DEVICE_ALIGN_BYTES;
    }
    this.starts.set(device, start);
    return start;
  }

  private count({ operation, offsetBytes, lengthBytes }: TraceRecord): void {
    const { summary } = this;
    summary.requests++;
    if (operation === 'flush') summary.flushes++;
    else if (operation === 'trim') summary.trims++;
    else {
      if (lengthBytes > MAX_REQUEST_BYTES) throw new BadLine('it moves more than 1 GiB; check --size-unit');
      if (operation === 'read') {
        summary.reads++;
        summary.readBytes += lengthBytes;
      } else {
        summary.writes++;
        summary.writeBytes += lengthBytes;
      }
      summary.highestOffsetBytes = Math.max(summary.highestOffsetBytes, offsetBytes + lengthBytes);
    }
  }
}

/** A trace file whose format is known. It is streamed, in constant memory. */
export class Trace {
  /** Of the last pass that ended. */
  summary: TraceSummary | undefined;
  /** What was passed over, for the user to check. */
  readonly notices = new Set<string>();

  private constructor(
    private readonly file: TextFile,
    readonly reading: Reading,
    private readonly devices: readonly string[],
    /** The pass that detection began, since a pipe cannot start again. */
    private begun: AsyncIterable<string[]> | undefined,
  ) {}

  static async open(path: string, options: TraceOptions): Promise<Trace> {
    const file = new TextFile(path);
    const rest = file.lines();
    let head: string[] = [];
    while (head.length < SAMPLE_LINES) {
      const { done, value } = await rest.next();
      if (done) break;
      head = head.concat(value);
    }
    async function* whole(): AsyncGenerator<string[]> {
      yield head;
      yield* rest;
    }
    try {
      return new Trace(
        file,
        detect(file.name, head.slice(0, SAMPLE_LINES), options),
        options.devices,
        whole(),
      );
    } catch (error) {
      await rest.return(undefined);
      throw error;
    }
  }

  get isPipe(): boolean {
    return this.file.sizeBytes === undefined;
  }

  /** Each loop starts one mean gap after the last request of the one before. */
  async *requests(
    volumeBytes: number,
    loops = 1,
    progress?: (fraction: number) => void,
  ): AsyncGenerator<Request[]> {
    const { file } = this;
    let batch: Request[] = [];
    for (let loop = 0, startMicros = 0; loop < loops; loop++) {
      const pass = new Pass(this.reading.format, this.devices, volumeBytes, startMicros);
      for await (const requests of this.read(pass)) {
        for (const request of requests) {
          if (batch.push(request) < BATCH_REQUESTS) continue;
          yield batch;
          batch = [];
        }
        if (file.sizeBytes) progress?.((loop + Math.min(1, file.readBytes / file.sizeBytes)) / loops);
      }
      pass.requireRequests(file.name);
      this.summary = pass.summary;
      startMicros += pass.lastMicros * (1 + 1 / Math.max(1, pass.summary.requests - 1));
    }
    yield batch;
  }

  private async *read(pass: Pass): AsyncGenerator<Request[]> {
    const { reading, file } = this;
    const source = this.begun ?? file.lines();
    this.begun = undefined;
    const parser = reading.newParser();
    let number = 0;
    /** A spreadsheet's totals are no fault, so long as they are the last row. */
    let totals: TraceError | undefined;
    for await (const lines of source) {
      const requests: Request[] = [];
      for (const line of lines) {
        number++;
        if (isBlank(line)) continue;
        if (number <= reading.skippedLines) {
          if (number !== reading.headerLine)
            this.notices.add(`line ${number} is taken for a title: ${quoted(line)}`);
          continue;
        }
        if (totals) throw totals;
        try {
          const records: TraceRecord[] = [];
          parser.parse(line, records);
          for (const record of records) {
            const request = pass.admit(record);
            if (request) requests.push(request);
          }
        } catch (error) {
          if (!(error instanceof BadLine)) throw error;
          totals = new TraceError(
            `${file.name}, line ${number}, read as ${reading.format}: ${error.message}. The line is ${quoted(line)}`,
          );
          if (!TOTALS_ROW.test(line)) throw totals;
          this.notices.add(`line ${number} is taken for a row of totals: ${quoted(line)}`);
        }
      }
      yield requests;
    }
  }
}
