// The data of handshake options and of their replies.
import { isUtf8 } from 'node:buffer';
import { MAX_NAME_BYTES, OptionReply } from './protocol.js';

/** An option that gets an error reply. The handshake goes on. */
export class Refusal extends Error {
  constructor(
    readonly replyType: number,
    message: string,
  ) {
    super(message);
  }
}

export function u16(value: number): Buffer {
  const bytes = Buffer.alloc(2);
  bytes.writeUInt16BE(value);
  return bytes;
}

export function u32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

export function u64(value: number): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64BE(BigInt(value));
  return bytes;
}

/** Reads an option's fields in order, and refuses data that is too short or too long for them. */
export class OptionData {
  constructor(private unread: Buffer) {}

  string(lengthBytes = this.take(4).readUInt32BE()): string {
    const bytes = this.take(lengthBytes);
    if (bytes.length > MAX_NAME_BYTES) {
      throw new Refusal(OptionReply.tooBig, `A name may have at most ${MAX_NAME_BYTES} bytes.`);
    }
    if (!isUtf8(bytes) || bytes.includes(0)) {
      throw new Refusal(OptionReply.invalid, 'A name must be UTF-8 without NUL.');
    }
    return bytes.toString();
  }

  rest(): string {
    return this.string(this.unread.length);
  }

  infoTypes(): number[] {
    return this.repeat(this.take(2).readUInt16BE(), () => this.take(2).readUInt16BE());
  }

  queries(): string[] {
    return this.repeat(this.take(4).readUInt32BE(), () => this.string());
  }

  end(): void {
    if (this.unread.length > 0) throw new Refusal(OptionReply.invalid, 'The option has surplus data.');
  }

  private repeat<Item>(count: number, readItem: () => Item): Item[] {
    const items: Item[] = [];
    while (items.length < count) items.push(readItem());
    return items;
  }

  private take(lengthBytes: number): Buffer {
    if (lengthBytes > this.unread.length) throw new Refusal(OptionReply.invalid, 'The option is cut short.');
    const bytes = this.unread.subarray(0, lengthBytes);
    this.unread = this.unread.subarray(lengthBytes);
    return bytes;
  }
}
