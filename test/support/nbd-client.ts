// A pipelining NBD client for tests, written from the protocol: it shares no code with the server.
import { once } from 'node:events';
import net from 'node:net';

export const Errno = {
  EPERM: 1,
  EIO: 5,
  EINVAL: 22,
  ENOSPC: 28,
  EOVERFLOW: 75,
  ENOTSUP: 95,
  ESHUTDOWN: 108,
} as const;
export const Cmd = { read: 0, write: 1, disc: 2, flush: 3, trim: 4, cache: 5, zero: 6, status: 7 } as const;
export const Flag = { fua: 1, noHole: 2, df: 4, reqOne: 8, fastZero: 16 } as const;
export const Opt = {
  exportName: 1,
  abort: 2,
  list: 3,
  startTls: 5,
  info: 6,
  go: 7,
  structured: 8,
  listContexts: 9,
  setContexts: 10,
} as const;
export const Rep = {
  ack: 1,
  server: 2,
  info: 3,
  context: 4,
  unsupported: 0x80000001,
  policy: 0x80000002,
  invalid: 0x80000003,
  tlsRequired: 0x80000005,
  unknown: 0x80000006,
  tooBig: 0x80000009,
} as const;

/** An error reply: `errno` is the NBD error of a request, or the reply type of a refused option. */
export class NbdError extends Error {
  constructor(
    readonly errno: number,
    message = Object.entries(Errno).find(([, value]) => value === errno)?.[0] ?? `NBD error ${errno}`,
  ) {
    super(message);
  }
}

export class ConnectionClosed extends Error {
  constructor() {
    super('the NBD connection is closed');
  }
}

export interface Request {
  type: number;
  flags?: number;
  offset?: number | bigint;
  length?: number;
  data?: Uint8Array;
}

const hex = (value: number | bigint, bytes: number) =>
  Buffer.from(value.toString(16).padStart(2 * bytes, '0'), 'hex');
export const u16 = (value: number) => hex(value, 2);
export const u32 = (value: number) => hex(value, 4);
export const u64 = (value: number | bigint) => hex(value, 8);
export const counted = (text: string) => Buffer.concat([u32(Buffer.byteLength(text)), Buffer.from(text)]);

export const encodeOption = (option: number, data: Uint8Array = Buffer.alloc(0)) =>
  Buffer.concat([Buffer.from('IHAVEOPT'), u32(option), u32(data.length), data]);
export const infoData = (name: string, types: number[] = []) =>
  Buffer.concat([counted(name), u16(types.length), ...types.map(u16)]);
export const contextData = (name: string, queries: string[]) =>
  Buffer.concat([counted(name), u32(queries.length), ...queries.map(counted)]);

export function encodeRequest(request: Request, cookie = 0n): Buffer {
  const { type, flags = 0, offset = 0, data, length = data?.length ?? 0 } = request;
  const frame = Buffer.allocUnsafe(28 + (data?.length ?? 0));
  frame.writeUInt32BE(0x25609513, 0);
  frame.writeUInt16BE(flags, 4);
  frame.writeUInt16BE(type, 6);
  frame.writeBigUInt64BE(cookie, 8);
  frame.writeBigUInt64BE(BigInt(offset), 16);
  frame.writeUInt32BE(length, 24);
  if (data) frame.set(data, 28);
  return frame;
}

/** Bytes in and out. It takes from the socket only when asked, so it can play a stalled client. */
export class RawConnection {
  readonly closed: Promise<void>;
  private wake = () => {};

  constructor(readonly socket: net.Socket) {
    socket.on('error', () => {});
    socket.on('readable', () => this.wake());
    this.closed = new Promise((resolve) => socket.once('close', () => resolve()));
    this.closed.then(() => this.wake());
  }

  /** Connects, and reads nothing yet. */
  static async open(uri: string): Promise<RawConnection> {
    const url = new URL(uri);
    const path = url.searchParams.get('socket');
    const host = url.hostname.replace(/^\[|\]$/g, '');
    const socket = net.connect(path ? { path } : { host, port: Number(url.port || 10809), noDelay: true });
    await once(socket, 'connect');
    return new RawConnection(socket);
  }

  send(...parts: Uint8Array[]): void {
    this.socket.write(parts.length === 1 ? parts[0] : Buffer.concat(parts));
  }

  async receive(length: number): Promise<Buffer> {
    const parts: Buffer[] = [];
    for (let missing = length; missing > 0; ) {
      const part = this.socket.read(Math.min(missing, this.socket.readableLength || 1, 16384));
      if (part) {
        parts.push(part);
        missing -= part.length;
      } else if (this.socket.destroyed) throw new ConnectionClosed();
      else await new Promise<void>((resolve) => (this.wake = resolve));
    }
    return Buffer.concat(parts);
  }

  /** Reads the greeting and answers it; by default as fixed newstyle without the pad. */
  async greet(clientFlags = 3): Promise<void> {
    const greeting = await this.receive(18);
    if (greeting.toString('latin1', 0, 16) !== 'NBDMAGICIHAVEOPT') throw new Error('not an NBD greeting');
    this.send(u32(clientFlags));
  }

  /** Sends an option and returns its replies, the final one included. */
  async option(option: number, data?: Uint8Array): Promise<{ type: number; data: Buffer }[]> {
    this.send(encodeOption(option, data));
    const replies = [];
    for (;;) {
      const header = await this.receive(20);
      if (header.readBigUInt64BE(0) !== 0x3e889045565a9n || header.readUInt32BE(8) !== option) {
        throw new Error(`bad option reply ${header.toString('hex')}`);
      }
      const type = header.readUInt32BE(12);
      replies.push({ type, data: await this.receive(header.readUInt32BE(16)) });
      if (type === Rep.ack || type >= 2 ** 31) return replies;
    }
  }

  /** Negotiates up to the transmission phase, after `greet`. */
  async go(name = '', structured = false): Promise<{ sizeBytes: number; flags: number }> {
    if (structured) {
      await this.option(Opt.structured);
      await this.option(Opt.setContexts, contextData(name, ['base:allocation']));
    }
    const replies = await this.option(Opt.go, infoData(name));
    const last = replies[replies.length - 1];
    if (last.type !== Rep.ack) throw new NbdError(last.type, last.data.toString());
    const info = replies.find(({ type, data }) => type === Rep.info && data.readUInt16BE(0) === 0);
    if (!info) throw new Error('GO succeeded without describing the export');
    return { sizeBytes: Number(info.data.readBigUInt64BE(2)), flags: info.data.readUInt16BE(10) };
  }

  destroy(): void {
    this.socket.destroy();
  }
}

interface Pending {
  request: Request;
  chunks: { offset: number; data: Buffer }[];
  errno: number;
  resolve(data: Buffer): void;
  reject(error: Error): void;
}

export class NbdClient {
  private readonly pending = new Map<bigint, Pending>();
  // High bits set, as in Linux's cookies.
  private nextCookie = 0xfedc_ba98_8000_0000n;
  private failure: Error | undefined;
  /** Resolves once the connection is gone and every request has been settled. */
  readonly closed: Promise<void>;

  /** Takes over a connection that is in the transmission phase. */
  constructor(
    readonly raw: RawConnection,
    readonly sizeBytes: number,
    readonly flags: number,
  ) {
    this.closed = this.receiveReplies().catch((error) => {
      this.failure = error;
      raw.destroy();
      for (const { reject } of this.pending.values()) reject(error);
    });
  }

  /** `structured: false` negotiates as Linux does: simple replies, and no block status. */
  static async connect(uri: string, { structured = true } = {}): Promise<NbdClient> {
    const raw = await RawConnection.open(uri);
    try {
      await raw.greet();
      const { sizeBytes, flags } = await raw.go(
        decodeURIComponent(new URL(uri).pathname.slice(1)),
        structured,
      );
      return new NbdClient(raw, sizeBytes, flags);
    } catch (error) {
      raw.destroy();
      throw error;
    }
  }

  get readOnly(): boolean {
    return (this.flags & 2) !== 0;
  }

  /** Sends any request, valid or not. Rejects with NbdError or ConnectionClosed. */
  request(request: Request): Promise<Buffer> {
    if (this.failure) return Promise.reject(this.failure);
    return new Promise((resolve, reject) => {
      const cookie = this.nextCookie++;
      this.raw.send(encodeRequest(request, cookie));
      this.pending.set(cookie, { request, chunks: [], errno: 0, resolve, reject });
    });
  }

  read(offset: number, length: number): Promise<Buffer> {
    return this.request({ type: Cmd.read, offset, length });
  }

  async write(offset: number, data: Uint8Array, { fua = false } = {}): Promise<void> {
    await this.request({ type: Cmd.write, flags: fua ? Flag.fua : 0, offset, data });
  }

  async trim(offset: number, length: number, { fua = false } = {}): Promise<void> {
    await this.request({ type: Cmd.trim, flags: fua ? Flag.fua : 0, offset, length });
  }

  async zero(offset: number, length: number, { fua = false, noHole = false, fast = false } = {}) {
    const flags = (fua ? Flag.fua : 0) | (noHole ? Flag.noHole : 0) | (fast ? Flag.fastZero : 0);
    await this.request({ type: Cmd.zero, flags, offset, length });
  }

  async flush(): Promise<void> {
    await this.request({ type: Cmd.flush });
  }

  /** One reply's extents, which may stop short of `length`. */
  async blockStatus(offset: number, length: number, { one = false } = {}) {
    const reply = await this.request({ type: Cmd.status, flags: one ? Flag.reqOne : 0, offset, length });
    return Array.from({ length: reply.length / 8 }, (_, index) => {
      const status = reply.readUInt32BE(8 * index + 4);
      return { length: reply.readUInt32BE(8 * index), hole: (status & 1) !== 0, zero: (status & 2) !== 0 };
    });
  }

  /** Sends DISC and waits for the server to answer what is in flight and close. */
  async disconnect(): Promise<void> {
    if (!this.failure) this.raw.send(encodeRequest({ type: Cmd.disc }));
    await this.closed;
  }

  /** Closes without a word. Requests in flight reject with ConnectionClosed. */
  destroy(): void {
    this.raw.destroy();
  }

  private async receiveReplies(): Promise<void> {
    for (;;) {
      const header = await this.raw.receive(16);
      const cookie = header.readBigUInt64BE(8);
      const pending = this.pending.get(cookie);
      if (!pending) throw new Error(`reply to no request: ${header.toString('hex')}`);
      const { type, offset = 0, length = 0 } = pending.request;
      if (header.readUInt32BE(0) === 0x67446698) {
        pending.errno = header.readUInt32BE(4);
        if (type === Cmd.read && pending.errno === 0) {
          pending.chunks.push({ offset: Number(offset), data: await this.raw.receive(length) });
        }
      } else if (header.readUInt32BE(0) === 0x668e33ef) {
        await this.receiveChunk(header.readUInt16BE(6), pending);
        if ((header.readUInt16BE(4) & 1) === 0) continue;
      } else throw new Error(`bad reply magic: ${header.toString('hex')}`);
      if (pending.errno !== 0) pending.reject(new NbdError(pending.errno));
      else pending.resolve(assemble(pending));
      this.pending.delete(cookie);
    }
  }

  private async receiveChunk(type: number, pending: Pending): Promise<void> {
    const body = await this.raw.receive((await this.raw.receive(4)).readUInt32BE(0));
    if (type >= 0x8000) pending.errno = body.readUInt32BE(0);
    else if (type === 5) pending.chunks.push({ offset: 0, data: body.subarray(4) });
    else if (type === 1 || type === 2) {
      const data = type === 1 ? body.subarray(8) : Buffer.alloc(body.readUInt32BE(8));
      pending.chunks.push({ offset: Number(body.readBigUInt64BE(0)), data });
    } else if (type !== 0) throw new Error(`unknown chunk type ${type}`);
  }
}

function assemble({ request, chunks }: Pending): Buffer {
  if (request.type === Cmd.read) {
    let next = Number(request.offset ?? 0);
    const end = next + (request.length ?? 0);
    for (const { offset, data } of chunks.sort((a, b) => a.offset - b.offset)) {
      if (offset !== next) throw new Error('the chunks of a read overlap or leave a gap');
      next += data.length;
    }
    if (next !== end) throw new Error('the chunks do not cover the read');
  }
  return chunks.length === 1 ? chunks[0].data : Buffer.concat(chunks.map(({ data }) => data));
}

export const connect = NbdClient.connect;
