import { sleep } from '../../firmware/index.js';
import type { BlockError, Extent } from '../../nbd/index.js';
import type { RunningArray } from '../../src/array/storage-array.js';
import type { ArraySpec } from '../../src/index.js';
import { type Request, submit } from '../sim/client.js';
import { BLOCK, type StartOptions, tinySpec, World } from '../sim/world.js';

export { BLOCK };

/** An array in memory with one volume, `v`, for tests that go step by step. */
export class Rig {
  readonly world: World;
  array!: RunningArray;
  private nextPayload = 0;

  constructor(
    seed: number,
    private readonly options: StartOptions,
  ) {
    this.world = new World(seed);
  }

  static async create(
    layout: string,
    blocks: number,
    options: StartOptions & { spec?: Partial<ArraySpec>; seed?: number } = {},
  ) {
    const rig = new Rig(options.seed ?? 1, options);
    await rig.start({
      create: {
        spec: tinySpec(layout, blocks, options.spec),
        volumes: [{ name: 'v', sizeBytes: blocks * BLOCK }],
      },
    });
    return rig;
  }

  run<T>(work: Promise<T>) {
    return this.world.run(work);
  }

  async start(options: StartOptions = {}) {
    this.array = await this.run(this.world.start({ ...this.options, ...options }));
    return (await this.run(this.array.status())).lastRecovery;
  }

  async stop() {
    await this.run(this.array.close());
  }

  pause(micros: number) {
    return this.run(sleep(this.world.scheduler, micros));
  }

  stats() {
    return this.run(this.array.stats());
  }

  status() {
    return this.run(this.array.status());
  }

  async paths() {
    return (await this.run(this.array.drives())).map(({ path }) => path);
  }

  /** Of the drive in this role, for tests that damage its file. */
  ftlOf(role: number) {
    const { index } = this.array.session.membership.bays[role];
    return this.array.machine.local.powered.drives.get(index).commands.ftl;
  }

  /** Starts a request, without running the world. */
  send(request: Omit<Request, 'volume'> & { volume?: string }) {
    return new Promise<{ error?: BlockError; extents?: Extent[] }>((resolve) =>
      submit(this.array.frontend, { volume: 'v', ...request }, (error, extents) =>
        resolve({ error, extents }),
      ),
    );
  }

  /** Each call gives fresh room, at an odd address, until the room wraps round. */
  payload(lengthBytes: number) {
    const { payloads } = this.array.frontend;
    if (this.nextPayload + lengthBytes >= payloads.length) this.nextPayload = 0;
    const start = this.nextPayload + 1;
    this.nextPayload = start + lengthBytes;
    return payloads.subarray(start, start + lengthBytes);
  }

  async startWrite(offsetBytes: number, bytes: Uint8Array, more: Partial<Request> = {}) {
    const payload = this.payload(bytes.length);
    payload.set(bytes);
    return (await this.send({ operation: 'write', offsetBytes, payload, ...more })).error;
  }

  write(offsetBytes: number, bytes: Uint8Array, more: Partial<Request> = {}) {
    return this.run(this.startWrite(offsetBytes, bytes, more));
  }

  /** The bytes, or the error. */
  async read(offsetBytes: number, lengthBytes: number, volume = 'v') {
    const payload = this.payload(lengthBytes).fill(0xee);
    const { error } = await this.run(this.send({ volume, operation: 'read', offsetBytes, payload }));
    return error ?? Buffer.from(payload);
  }

  async flush() {
    return (await this.run(this.send({ operation: 'flush' }))).error;
  }

  randomBytes(lengthBytes: number) {
    const words = Uint32Array.from({ length: Math.ceil(lengthBytes / 4) }, () => this.world.random.word());
    return Buffer.from(words.buffer, 0, lengthBytes);
  }

  /** Writes the whole volume, flushes, and returns what it holds. */
  async fill() {
    const contents = this.randomBytes(this.array.volumes()[0].sizeBytes);
    const error = (await this.write(0, contents)) ?? (await this.flush());
    if (error) throw new Error(`the fill failed: ${error}`);
    return contents;
  }

  /** Overwrites random blocks from several clients, keeping `contents` up to date. Returns the errors. */
  async overwrite(contents: Buffer, count: number, clients = 8) {
    const blocksEach = Math.floor(contents.length / BLOCK / clients);
    const errors: BlockError[] = [];
    const client = async (lane: number) => {
      for (let done = 0; done < count / clients; done++) {
        const offset = (this.world.random.below(blocksEach) * clients + lane) * BLOCK;
        const bytes = Buffer.alloc(BLOCK, this.randomBytes(8));
        const error = await this.startWrite(offset, bytes);
        if (error) errors.push(error);
        else contents.set(bytes, offset);
      }
    };
    await this.run(Promise.all(Array.from({ length: clients }, (_, lane) => client(lane))));
    return errors;
  }

  /** Compared here, since a failing `expect` takes minutes to show two large buffers. */
  async holds(contents: Buffer) {
    const found = await this.read(0, contents.length);
    return typeof found === 'string' ? found : found.equals(contents);
  }

  /** Every byte of every drive. */
  snapshot() {
    return Buffer.concat([...this.world.media.values()].map(({ bytes }) => bytes));
  }
}
