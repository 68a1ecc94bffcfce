// Payload memory, cut into slabs that each hold the largest piece with its header.
//
// Who gets a slab:
// - A connection that holds none may take the very last, or else queues for one.
// - A connection that holds some gets more only while a reserve remains and nobody queues. It needs
//   no place in a queue, since its own requests will finish.
// - A read that must be answered whole takes all its slabs at once, so two cannot deadlock.
// - A receive slab stays pinned while its connection idles. They are rationed, and doing without
//   one costs only a copy.
// While anybody queues, `onPressure` is called at intervals, to evict clients that sit on memory.
import { NbdSetupError } from './options.js';
import { MAX_PAYLOAD_BYTES } from './protocol.js';

/** The most that a device reads or writes in one request. */
export const PIECE_BYTES = 1024 * 1024;
const SLAB_BYTES = PIECE_BYTES + 4096;
/** An unaligned start costs one piece more. */
const MAX_PIECES = MAX_PAYLOAD_BYTES / PIECE_BYTES + 1;
const MIN_POOL_BYTES = 40 * 1024 * 1024;

export class Slab {
  /** Filled from the front, and reused only as a whole. */
  usedBytes = 0;
  references = 0;
  readonly bytes: Buffer;

  constructor(
    memory: ArrayBufferLike,
    readonly address: number,
  ) {
    this.bytes = Buffer.from(memory, address, SLAB_BYTES);
  }
}

export interface Claimant {
  /** Its turn has come: it should ask again. */
  readonly wake: () => void;
}

export class PayloadPool {
  /** A stack, so that the same few slabs stay in the cache and the rest are never touched. */
  private readonly free: Slab[] = [];
  private readonly slabCount: number;
  private readonly reserve: number;
  private receiveRations: number;
  /** Claimants in order of arrival, with the number of slabs that they need. */
  private readonly waitingForOne = new Map<Claimant, number>();
  private readonly waitingForMany = new Map<Claimant, number>();
  private waking = false;
  private pressureTimer: NodeJS.Timeout | undefined;

  constructor(
    memory: Uint8Array,
    private readonly pressureMillis: number,
    private readonly onPressure: () => void,
  ) {
    if (memory.length < MIN_POOL_BYTES) {
      throw new NbdSetupError(
        `NBD was given ${memory.length} bytes of payload memory; it needs at least 40 MiB.`,
      );
    }
    this.slabCount = Math.floor(memory.length / SLAB_BYTES);
    for (let index = this.slabCount - 1; index >= 0; index--) {
      this.free.push(new Slab(memory.buffer, memory.byteOffset + index * SLAB_BYTES));
    }
    // Whatever the idle have pinned, the largest read must fit above the reserve.
    this.reserve = Math.floor(Math.min(this.slabCount / 4, (this.slabCount - MAX_PIECES) / 2));
    this.receiveRations = this.reserve;
  }

  get heldBytes(): number {
    return (this.slabCount - this.free.length) * SLAB_BYTES;
  }

  /** Whether a connection that holds slabs may take `count` more. */
  canSpare(count: number): boolean {
    return this.free.length - count >= this.reserve && !this.hasWaiters;
  }

  /** Whether a connection that holds none may take `count` now. If not, it is woken later. */
  claim(claimant: Claimant, count: number): boolean {
    const queue = count === 1 ? this.waitingForOne : this.waitingForMany;
    const isNext = queue.size === 0 || queue.keys().next().value === claimant;
    if (isNext && this.fits(count)) {
      this.withdraw(claimant);
      return true;
    }
    queue.set(claimant, count);
    this.pressureTimer ??= setInterval(this.onPressure, this.pressureMillis);
    return false;
  }

  withdraw(claimant: Claimant): void {
    if (!this.hasWaiters) return;
    this.waitingForOne.delete(claimant);
    this.waitingForMany.delete(claimant);
    if (this.hasWaiters) this.wakeSoon();
    else {
      clearInterval(this.pressureTimer);
      this.pressureTimer = undefined;
    }
  }

  takeReceiveRation(): boolean {
    if (this.receiveRations === 0) return false;
    this.receiveRations--;
    return true;
  }

  returnReceiveRation(): void {
    this.receiveRations++;
  }

  take(): Slab {
    const slab = this.free.pop();
    if (slab === undefined) throw new Error('A slab was taken without a claim.');
    slab.usedBytes = 0;
    return slab;
  }

  give(slab: Slab): void {
    this.free.push(slab);
    if (this.hasWaiters) this.wakeSoon();
  }

  private get hasWaiters(): boolean {
    return this.waitingForOne.size + this.waitingForMany.size > 0;
  }

  private fits(count: number): boolean {
    return this.free.length - count >= (count === 1 ? 0 : this.reserve);
  }

  private wakeSoon(): void {
    if (this.waking) return;
    this.waking = true;
    setImmediate(() => {
      this.waking = false;
      this.wakeInOrder(this.waitingForOne);
      this.wakeInOrder(this.waitingForMany);
    });
  }

  private wakeInOrder(queue: Map<Claimant, number>): void {
    // Those who queue again meanwhile wait for the next turn of the event loop.
    let turns = queue.size;
    for (const [claimant, count] of queue) {
      if (turns-- === 0 || !this.fits(count)) return;
      claimant.wake();
    }
  }
}

/** One connection's share of the pool. */
export class PayloadAccount implements Claimant {
  /** Where the socket delivers, so that writes can be used in place. */
  receiveSlab: Slab | undefined;
  /** Where replies, and writes that must be copied, are laid out one behind the other. */
  private current: Slab | undefined;
  private readonly setAside: Slab[] = [];
  /** Not counting the receive slab. */
  private heldSlabs = 0;
  private readonly maxSlabs: number;

  constructor(
    private readonly pool: PayloadPool,
    maxBytes: number,
    readonly wake: () => void,
  ) {
    this.maxSlabs = Math.ceil(maxBytes / PIECE_BYTES);
  }

  get holdsMemory(): boolean {
    return this.heldSlabs > 0 || this.receiveSlab !== undefined;
  }

  /** The space is the last `lengthBytes` of the slab's used part, and holds one reference. */
  allocate(lengthBytes: number): Slab | undefined {
    let slab = this.setAside.pop() ?? this.current;
    if (slab === undefined || slab.usedBytes + lengthBytes > SLAB_BYTES) {
      if (!this.mayTake(1)) return undefined;
      slab = this.pool.take();
      this.current = slab;
      this.heldSlabs++;
    }
    slab.usedBytes += lengthBytes;
    slab.references++;
    return slab;
  }

  /** Makes sure that the next `count` allocations succeed. */
  guarantee(count: number): boolean {
    if (!this.mayTake(count)) return false;
    while (this.setAside.length < count) this.setAside.push(this.pool.take());
    this.heldSlabs += count;
    return true;
  }

  release(slab: Slab, references = 1): void {
    slab.references -= references;
    if (slab.references < 0) throw new Error('A slab was released twice.');
    if (slab.references > 0 || slab === this.receiveSlab) return;
    if (slab === this.current) this.current = undefined;
    this.heldSlabs--;
    this.pool.give(slab);
  }

  /** Leaves the receive slab to the writes in it, and takes an empty one if the pool allows. */
  renewReceiveSlab(): void {
    this.dropReceiveSlab();
    if (this.heldSlabs < this.maxSlabs && this.pool.canSpare(1) && this.pool.takeReceiveRation()) {
      this.receiveSlab = this.pool.take();
    }
  }

  /** Slabs that are still referenced return as they are released. */
  close(): void {
    this.pool.withdraw(this);
    this.dropReceiveSlab();
    for (const slab of this.setAside.splice(0)) this.release(slab, 0);
  }

  private dropReceiveSlab(): void {
    const slab = this.receiveSlab;
    if (slab === undefined) return;
    this.receiveSlab = undefined;
    this.pool.returnReceiveRation();
    this.heldSlabs++;
    this.release(slab, 0);
  }

  private mayTake(count: number): boolean {
    if (this.heldSlabs === 0) return this.pool.claim(this, count);
    return this.heldSlabs + count <= this.maxSlabs && this.pool.canSpare(count);
  }
}
