import type { Command } from './command.js';
import type { Link } from './link.js';
import { type PayloadAccount, PIECE_BYTES, type Slab } from './payload-pool.js';
import { encodeStatus, MAX_STATUS_BYTES } from './replies.js';

const STATUS_PAGE_BYTES = 2048;

/** Frames that lie next to each other in memory. */
interface Run {
  readonly bytes: Buffer;
  readonly slab: Slab | undefined;
  readonly start: number;
  end: number;
  /** Each holds a reference to the slab. */
  frames: number;
  /** How many of the frames end a reply. */
  replies: number;
}

/** Gathers the replies that complete within a tick, and sends them in one write. */
export class Outbox {
  /** Complete replies that the kernel has not taken yet. */
  unsentReplies = 0;
  private readonly runs: Run[] = [];
  /** The first runs are with the socket. */
  private writingRuns = 0;
  private scheduled = false;
  private closed = false;
  /** Replies without data live on the heap, so that sending one never waits for payload memory. */
  private statusPage = Buffer.alloc(0);
  private statusPageUsed = 0;

  constructor(
    private readonly link: Link,
    private readonly account: PayloadAccount,
    private readonly onSent: () => void,
  ) {}

  get isEmpty(): boolean {
    return this.runs.length === 0;
  }

  /** Takes over one reference to the slab. */
  sendFrame(slab: Slab, start: number, end: number, endsReply: boolean): void {
    if (this.closed) this.account.release(slab);
    else this.append(slab.bytes, slab, start, end, endsReply ? 1 : 0);
  }

  sendStatus(command: Command, structured: boolean): void {
    if (this.closed) return;
    if (this.statusPageUsed + MAX_STATUS_BYTES > this.statusPage.length) {
      this.statusPage = Buffer.allocUnsafe(STATUS_PAGE_BYTES);
      this.statusPageUsed = 0;
    }
    const start = this.statusPageUsed;
    this.statusPageUsed = encodeStatus(this.statusPage, start, command, structured);
    this.append(this.statusPage, undefined, start, this.statusPageUsed, 1);
  }

  /** Only once the socket is closed: until then it may still read the memory. */
  close(): void {
    this.closed = true;
    this.writingRuns = 0;
    this.retire(this.runs.length);
  }

  private append(bytes: Buffer, slab: Slab | undefined, start: number, end: number, replies: number): void {
    this.unsentReplies += replies;
    const last = this.runs.length > this.writingRuns ? this.runs[this.runs.length - 1] : undefined;
    if (last !== undefined && last.bytes === bytes && last.end === start) {
      last.end = end;
      last.frames++;
      last.replies += replies;
    } else this.runs.push({ bytes, slab, start, end, frames: 1, replies });
    if (this.scheduled || this.writingRuns > 0) return;
    this.scheduled = true;
    process.nextTick(this.write);
  }

  private readonly write = (): void => {
    this.scheduled = false;
    if (this.isEmpty || !this.link.alive) return;
    const parts: Buffer[] = [];
    // A slab's worth at a time: memory returns early, and a slow reader is seen to make progress.
    for (let totalBytes = 0; parts.length < this.runs.length && totalBytes < PIECE_BYTES; ) {
      const { bytes, start, end } = this.runs[parts.length];
      parts.push(bytes.subarray(start, end));
      totalBytes += end - start;
    }
    this.writingRuns = parts.length;
    this.link.write(parts, this.written);
  };

  private readonly written = (): void => {
    if (this.closed) return;
    this.retire(this.writingRuns);
    this.writingRuns = 0;
    this.write();
    this.onSent();
  };

  private retire(count: number): void {
    for (const { slab, frames, replies } of this.runs.splice(0, count)) {
      if (slab !== undefined) this.account.release(slab, frames);
      this.unsentReplies -= replies;
    }
  }
}
