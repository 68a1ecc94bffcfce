import { type Link, type Receiver, SCRATCH } from './link.js';

/**
 * A link as the handshake wants it: awaited reads and writes. It reads only on demand, so a client
 * that ignores its replies stalls itself alone. Once the link is dead, nothing settles any more.
 */
export class HandshakeStream implements Receiver {
  /** Received, and not yet asked for. */
  unread: Buffer = Buffer.alloc(0);
  private wake: (() => void) | undefined;
  private ended = false;

  constructor(private readonly link: Link) {}

  receive(bytes: Buffer, lengthBytes: number): boolean {
    this.unread = Buffer.concat([this.unread, bytes.subarray(0, lengthBytes)]);
    this.wake?.();
    return false;
  }

  nextWindow(): Buffer {
    return SCRATCH;
  }

  inputEnded(): void {
    this.ended = true;
    this.wake?.();
  }

  get hasEnded(): boolean {
    return this.ended;
  }

  async read(lengthBytes: number): Promise<Buffer> {
    while (this.unread.length < lengthBytes) {
      if (this.ended) this.link.destroy();
      await new Promise<void>((resolve) => {
        this.wake = resolve;
        this.link.resume();
      });
    }
    const bytes = this.unread.subarray(0, lengthBytes);
    this.unread = this.unread.subarray(lengthBytes);
    return bytes;
  }

  async skip(lengthBytes: number): Promise<void> {
    for (let left = lengthBytes; left > 0; left -= SCRATCH.length) {
      await this.read(Math.min(left, SCRATCH.length));
    }
  }

  write(parts: Buffer[]): Promise<void> {
    return new Promise((resolve) => {
      // A turn of the event loop per reply, or a flood of options would keep the thread to itself.
      this.link.write([Buffer.concat(parts)], () => setImmediate(() => this.link.alive && resolve()));
    });
  }
}
