import type { Command, Piece } from './command.js';
import { SCRATCH } from './link.js';
import type { PayloadAccount, Slab } from './payload-pool.js';
import { REQUEST_HEADER_BYTES } from './protocol.js';

/** How much is read at a time, and how far into a slab before moving on to one still in the cache. */
const BATCH_BYTES = 256 * 1024;

/**
 * The bytes that a client sent, however they were split on the way. It steers the socket so that a
 * write's payload arrives where the device will use it, and copies only what landed elsewhere:
 * before the first write, through TLS, or when memory is short.
 */
export class Inbox {
  private bytes: Buffer = SCRATCH;
  private position = 0;
  private end = 0;
  /** Set if `bytes` is a slab's. */
  private slab: Slab | undefined;

  private window: Buffer = SCRATCH;
  private windowSlab: Slab | undefined;
  private windowStart = 0;
  private expectsWrites = false;

  private readonly splitHeader = Buffer.alloc(REQUEST_HEADER_BYTES);
  private splitHeaderBytes = 0;

  /** The piece whose payload is arriving, and where in its slab the next byte belongs. */
  filling: Piece | undefined;
  private fillPosition = 0;

  constructor(private readonly account: PayloadAccount) {}

  get isEmpty(): boolean {
    return this.position === this.end;
  }

  accept(bytes: Buffer, lengthBytes: number): void {
    if (!this.isEmpty) throw new Error('Input arrived while the socket was stopped.');
    this.slab = bytes === this.window ? this.windowSlab : undefined;
    this.bytes = this.slab?.bytes ?? bytes;
    this.position = this.slab === undefined ? 0 : this.windowStart;
    this.end = this.position + lengthBytes;
  }

  /** Saves what is unread from the next connection's input. */
  retain(): void {
    if (this.bytes !== SCRATCH || this.isEmpty) return;
    this.bytes = Buffer.from(SCRATCH.subarray(this.position, this.end));
    this.position = 0;
    this.end = this.bytes.length;
  }

  readHeader(command: Command): 'read' | 'partial' | 'garbage' {
    const at = this.position;
    const takenBytes = this.skip(REQUEST_HEADER_BYTES - this.splitHeaderBytes);
    if (takenBytes === REQUEST_HEADER_BYTES) return command.decode(this.bytes, at) ? 'read' : 'garbage';
    this.splitHeaderBytes += this.bytes.copy(this.splitHeader, this.splitHeaderBytes, at, this.position);
    if (this.splitHeaderBytes < REQUEST_HEADER_BYTES) return 'partial';
    this.splitHeaderBytes = 0;
    return command.decode(this.splitHeader, 0) ? 'read' : 'garbage';
  }

  /** Returns how many of the bytes were there. */
  skip(lengthBytes: number): number {
    const takenBytes = Math.min(lengthBytes, this.end - this.position);
    this.position += takenBytes;
    return takenBytes;
  }

  /** Finds room for the payload that starts here, as `PayloadAccount.allocate` does. */
  placePayload(lengthBytes: number): Slab | undefined {
    this.expectsWrites = true;
    const { slab } = this;
    const end = this.position + lengthBytes;
    if (slab === undefined || slab !== this.account.receiveSlab || end > slab.bytes.length) {
      return this.account.allocate(lengthBytes);
    }
    slab.usedBytes = end;
    slab.references++;
    return slab;
  }

  startFilling(piece: Piece): void {
    this.filling = piece;
    this.fillPosition = piece.start;
  }

  /** Returns true once the payload is whole. */
  fill(piece: Piece): boolean {
    const slab = piece.slab as Slab;
    const from = this.position;
    const to = this.fillPosition;
    this.fillPosition += this.skip(piece.end - to);
    if (this.position > from && (slab !== this.slab || from !== to)) {
      // `fill` is a memcpy. `copy` and `set` go byte by byte in shared memory unless aligned alike.
      slab.bytes.fill(this.bytes.subarray(from, this.position), to, this.fillPosition);
    }
    if (this.fillPosition < piece.end) return false;
    this.filling = undefined;
    return true;
  }

  /** Where the socket shall deliver next. `halted` input may be parsed further before it does. */
  nextWindow(halted: boolean): Buffer {
    if (halted || !this.expectsWrites) return this.aimAtScratch();
    const { account, filling } = this;
    if (filling !== undefined) {
      const slab = filling.slab as Slab;
      // Late in a slab, stop after the next header: its payload can then start a new slab uncopied.
      const beyondBytes = filling.end < BATCH_BYTES ? BATCH_BYTES : REQUEST_HEADER_BYTES;
      return this.aimAt(
        slab,
        this.fillPosition,
        filling.end + (slab === account.receiveSlab ? beyondBytes : 0),
      );
    }
    if (account.receiveSlab?.references === 0) account.receiveSlab.usedBytes = 0;
    else if (account.receiveSlab === undefined || account.receiveSlab.usedBytes >= BATCH_BYTES) {
      account.renewReceiveSlab();
    }
    const slab = account.receiveSlab;
    return slab ? this.aimAt(slab, slab.usedBytes, slab.usedBytes + BATCH_BYTES) : this.aimAtScratch();
  }

  private aimAt(slab: Slab, start: number, end: number): Buffer {
    this.windowSlab = slab;
    this.windowStart = start;
    this.window = slab.bytes.subarray(start, end);
    return this.window;
  }

  private aimAtScratch(): Buffer {
    this.windowSlab = undefined;
    this.window = SCRATCH;
    return SCRATCH;
  }
}
