// A workload that knows what each block of a volume may hold. It shares no code with the array.
import { createCipheriv } from 'node:crypto';
import { connect, Errno, type NbdClient, NbdError } from '../support/nbd-client.js';

export const BLOCK = 4096;
/** Every written block starts with this, then its number and its version. */
export const STAMP = Buffer.from('afad-ledger-mark');
const NUMBER_AT = STAMP.length;
const VERSION_AT = NUMBER_AT + 4;
const LANES = 16;
const READ_BLOCKS = 64;
const ZEROES = Buffer.alloc(BLOCK);

export function seededBytes(seed: number, length: number): Buffer {
  return createCipheriv('aes-128-ctr', Buffer.alloc(16, String(seed)), Buffer.alloc(16)).update(
    Buffer.alloc(length),
  );
}

const NOISE = seededBytes(1, 65521 + BLOCK);

function contentOf(block: number, version: number): Buffer {
  if (version <= 0) return ZEROES;
  const start = (block * 7919 + version * 104729) % 65521;
  const content = Buffer.from(NOISE.subarray(start, start + BLOCK));
  STAMP.copy(content);
  content.writeUInt32LE(block, NUMBER_AT);
  content.writeUInt32LE(version, VERSION_AT);
  return content;
}

/** Versions grow in magnitude; a negative one is a trim or a zeroing. */
interface Change {
  first: number;
  count: number;
  version: number;
}

const notBefore = (versions: number[], floor: number) =>
  versions.filter((v) => Math.abs(v) >= Math.abs(floor));

export class Ledger {
  writtenBytes = 0;
  private readonly blocks: number;
  /** Per block, the last flushed version and every later one that was sent. */
  private readonly history: number[][];
  private readonly acknowledged: Int32Array;
  private unflushed: Change[] = [];
  private lastVersion = 0;

  constructor(
    sizeBytes: number,
    private seed = 1,
  ) {
    this.blocks = sizeBytes / BLOCK;
    this.history = Array.from({ length: this.blocks }, () => [0]);
    this.acknowledged = new Int32Array(this.blocks);
  }

  /** Changes in flight must not overlap, as NBD gives those no order. */
  async change(
    client: NbdClient,
    kind: 'write' | 'trim' | 'zero',
    first: number,
    count: number,
    fua = false,
  ): Promise<void> {
    const version = ++this.lastVersion * (kind === 'write' ? 1 : -1);
    for (let block = first; block < first + count; block++) this.history[block].push(version);
    if (kind === 'write') {
      const data = Buffer.concat(
        Array.from({ length: count }, (_, index) => contentOf(first + index, version)),
      );
      await client.write(first * BLOCK, data, { fua });
      this.writtenBytes += data.length;
    } else {
      await client[kind](first * BLOCK, count * BLOCK, { fua });
    }
    this.acknowledged.fill(version, first, first + count);
    if (fua) this.markDurable({ first, count, version });
    else this.unflushed.push({ first, count, version });
  }

  async flush(client: NbdClient): Promise<void> {
    const covered = new Set(this.unflushed);
    await client.flush();
    for (const change of covered) this.markDurable(change);
    this.unflushed = this.unflushed.filter((change) => !covered.has(change));
  }

  /** Writes every block, and flushes. */
  fill(uri: string): Promise<void> {
    return withClient(uri, async (client) => {
      for (let first = 0; first < this.blocks; first += 256) {
        await this.change(client, 'write', first, Math.min(256, this.blocks - first));
      }
      await this.flush(client);
    });
  }

  /**
   * Writes, trims, zeroes, reads and flushes at random over two connections until `isDone`.
   * Each lane has its own slice of the volume. Rejects, once all have stopped, with the first error.
   */
  churn(uri: string, isDone: () => boolean): Promise<void> {
    const slice = Math.floor(this.blocks / LANES);
    const errors: unknown[] = [];
    const lane = async (client: NbdClient, index: number) => {
      while (errors.length === 0 && !isDone()) await this.step(client, index * slice, slice);
    };
    return withClient(uri, (a) =>
      withClient(uri, async (b) => {
        const lanes = Array.from({ length: LANES }, (_, index) => lane(index % 2 ? a : b, index));
        await Promise.all(lanes.map((running) => running.catch((error) => errors.push(error))));
        if (errors.length > 0) throw errors.find((error) => error instanceof WrongData) ?? errors[0];
      }),
    );
  }

  /** Churns until this much more is written, and flushes. */
  async churnFor(uri: string, bytes: number): Promise<void> {
    const end = this.writtenBytes + bytes;
    await this.churn(uri, () => this.writtenBytes >= end);
    await withClient(uri, (client) => this.flush(client));
  }

  /** Every block must hold what was last acknowledged. */
  verify(uri: string): Promise<void> {
    return this.scan(uri, (client, first, count) => this.check(client, first, count));
  }

  /** Every block must hold its last flushed version or a later one, which from then on must stay. */
  verifyAfterCrash(uri: string): Promise<void> {
    this.acknowledged.fill(0);
    this.unflushed = [];
    return this.scan(uri, async (client, first, count) => {
      for (const [index, version] of (await this.check(client, first, count)).entries()) {
        this.history[first + index] = [version];
      }
    });
  }

  /** Like `verify`, but a block may give EIO. Returns how many did. */
  async countUnreadable(uri: string): Promise<number> {
    let unreadable = 0;
    const tolerate = (error: unknown) => {
      if (!(error instanceof NbdError && error.errno === Errno.EIO)) throw error;
      unreadable++;
    };
    await this.scan(uri, (client, first, count) =>
      Promise.all(
        Array.from({ length: count }, (_, index) => this.check(client, first + index, 1).catch(tolerate)),
      ),
    );
    return unreadable;
  }

  /** Below `limit`; the Park-Miller generator. */
  random(limit: number): number {
    this.seed = (this.seed * 48271) % 0x7fffffff;
    return this.seed % limit;
  }

  private step(client: NbdClient, start: number, length: number): Promise<unknown> {
    const first = start + this.random(length);
    const count = Math.min(1 + this.random([1, 4, 16, 64][this.random(4)]), start + length - first);
    const choice = this.random(100);
    if (choice < 1) return this.flush(client);
    if (choice < 5) return this.change(client, choice < 3 ? 'trim' : 'zero', first, count);
    if (choice < 20) return this.check(client, first, count);
    return this.change(client, 'write', first, count, choice === 99);
  }

  private markDurable({ first, count, version }: Change): void {
    for (let block = first; block < first + count; block++)
      this.history[block] = notBefore(this.history[block], version);
  }

  private scan(
    uri: string,
    visit: (client: NbdClient, first: number, count: number) => Promise<unknown>,
  ): Promise<void> {
    return withClient(uri, async (client) => {
      for (let first = 0; first < this.blocks; first += READ_BLOCKS) {
        await visit(client, first, Math.min(READ_BLOCKS, this.blocks - first));
      }
    });
  }

  /** Returns the versions that it read. */
  private async check(client: NbdClient, first: number, count: number): Promise<number[]> {
    const data = await client.read(first * BLOCK, count * BLOCK);
    return Array.from({ length: count }, (_, index) => {
      const block = first + index;
      const found = data.subarray(index * BLOCK, (index + 1) * BLOCK);
      const allowed = notBefore(this.history[block], this.acknowledged[block]);
      const version = allowed.find((candidate) => found.equals(contentOf(block, candidate)));
      if (version !== undefined) return version;
      throw new WrongData(
        `Block ${block} holds ${describe(found)}; allowed are versions ${allowed.join(', ')} (≤ 0: zeroes)`,
      );
    });
  }
}

class WrongData extends Error {}

function describe(found: Buffer): string {
  if (found.equals(ZEROES)) return 'zeroes';
  const [block, version] = [found.readUInt32LE(NUMBER_AT), found.readUInt32LE(VERSION_AT)];
  return found.equals(contentOf(block, version))
    ? `version ${version} of block ${block}`
    : 'bytes that nobody wrote';
}

export async function withClient<T>(uri: string, use: (client: NbdClient) => Promise<T>): Promise<T> {
  const client = await connect(uri);
  try {
    return await use(client);
  } finally {
    client.destroy();
  }
}
