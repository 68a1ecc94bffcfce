import { BLOCK_BYTES, Opcode } from '../../firmware/index.js';
import type { Progress } from '../array/api.js';
import { forEachInParallel } from '../io/tasks.js';
import { IMAGES_PER_POOL } from './io-worker.js';
import type { Evacuation } from './messages.js';
import type { Space } from './space.js';
import { range } from './stripe-image.js';
import { StripeState } from './stripe-table.js';

/** Stripes kept free ahead of need hide the wait for a barrier, but are spare area lost to GC. */
const HEADROOM_SHARE_OF_SPARE = 1 / 4;
const DEALLOCATIONS_IN_FLIGHT = 256;
const MAX_HEADROOM_BYTES = 64 * 2 ** 20;

/** Array-level GC: has the workers empty the stripe with the fewest live blocks, then frees it. */
export class ArrayGc {
  /** Stripes that a repair is writing to, which must not be reused under it. */
  readonly pinned = new Set<number>();
  private readonly reserve: number;
  private readonly headroom: number;

  constructor(private readonly space: Space) {
    const { layout } = space;
    const most = MAX_HEADROOM_BYTES / (layout.stripeBlocks * BLOCK_BYTES);
    this.reserve = layout.gcReserve;
    this.headroom = Math.max(1, Math.floor(Math.min(layout.spareStripes * HEADROOM_SHARE_OF_SPARE, most)));
  }

  /** Dead stripes are wanted back, and garbage in replicated ones is wanted within GC's reach. */
  get isShort(): boolean {
    return this.space.free.horizontalCount <= this.reserve + (this.headroom * 3) / 4;
  }

  /** Starts on as many victims as are needed to get back to the headroom. */
  advance(): void {
    const { stripes, layout, free } = this.space;
    const { counts } = stripes;
    while (
      free.horizontalCount + counts[StripeState.dead] + counts[StripeState.collecting] <
      this.reserve + this.headroom
    ) {
      const victim = this.hasRoom ? stripes.emptiest(layout.stripeBlocks - 1) : -1;
      if (victim < 0) return;
      void this.evacuate(victim, 'collect');
    }
  }

  /** Empties the stripes that have at most this many live blocks now. */
  async collectUpTo(liveLimit: number, progress?: Progress): Promise<void> {
    const { stripes, drives, conditions } = this.space;
    const qualifies = (stripe: number): boolean =>
      stripes.state[stripe] === StripeState.converted && stripes.live[stripe] <= liveLimit;
    const victims = range(0, stripes.usedEnd).filter(qualifies);
    let done = 0;
    await forEachInParallel(victims, IMAGES_PER_POOL, async (stripe) => {
      while (!this.hasRoom && !drives.failed) await conditions.until(() => this.hasRoom || drives.failed);
      if (qualifies(stripe) && !drives.failed) await this.evacuate(stripe, 'collect');
      progress?.(++done / victims.length);
    });
  }

  /** Each victim fills less than one stripe, and each worker may leave one open. */
  get hasRoom(): boolean {
    const { stripes, free, workers } = this.space;
    const collecting = stripes.counts[StripeState.collecting];
    return (
      collecting <
      Math.min(IMAGES_PER_POOL, Math.max(1, free.horizontalCount - this.reserve / 2 - workers.length))
    );
  }

  /** The stripe must be converted. */
  async evacuate(stripe: number, mode: Evacuation): Promise<void> {
    const { stripes, drives, counters } = this.space;
    stripes.move(stripe, StripeState.collecting);
    await this.askWorkers(stripe, mode);
    if (mode === 'collect' && stripes.live[stripe] > 0 && !drives.failed) {
      await this.askWorkers(stripe, 'sweep');
      // A deleted volume's blocks are reported a slice at a time.
      await this.space.conditions.until(() => stripes.live[stripe] === 0 || drives.failed);
    }
    stripes.move(stripe, StripeState.converted);
    if (stripes.live[stripe] === 0) counters.gcStripes++;
    this.space.ring();
  }

  /** The caller runs a barrier, then hands them to `release`, or to `putBack` if it failed. */
  takeDead(): number[] {
    const { stripes } = this.space;
    const dead = stripes.newlyDead;
    stripes.newlyDead = dead.filter((stripe) => this.pinned.has(stripe));
    return dead.filter((stripe) => !this.pinned.has(stripe));
  }

  get hasDead(): boolean {
    return this.space.stripes.newlyDead.some((stripe) => !this.pinned.has(stripe));
  }

  putBack(dead: readonly number[]): void {
    this.space.stripes.newlyDead = [...dead, ...this.space.stripes.newlyDead];
  }

  async release(dead: readonly number[]): Promise<void> {
    const { stripes, free } = this.space;
    await deallocateStripes(this.space, dead);
    for (const stripe of dead) {
      stripes.move(stripe, StripeState.free);
      free.addHorizontal(stripe);
    }
    this.space.ring();
  }

  private async askWorkers(stripe: number, mode: Evacuation): Promise<void> {
    await Promise.all(this.space.workers.map((worker) => worker.evacuate(stripe, mode)));
  }
}

/** Tells the drives that these stripes hold nothing, so that their own GC need not copy them. */
export async function deallocateStripes(
  { layout, drives }: Pick<Space, 'layout' | 'drives'>,
  stripes: readonly number[],
): Promise<void> {
  const maxRun = Math.ceil(2 ** 14 / layout.chunkBlocks);
  const sorted = stripes.toSorted((a, b) => a - b);
  function* runs(): Generator<[lba: number, blocks: number]> {
    for (let start = 0, end = 1; start < sorted.length; start = end++) {
      while (sorted[end] === sorted[end - 1] + 1 && end - start < maxRun) end++;
      yield [layout.chunkLba(sorted[start]), (end - start) * layout.chunkBlocks];
    }
  }
  await forEachInParallel(runs(), Math.min(sorted.length, DEALLOCATIONS_IN_FLIGHT), async ([lba, blocks]) => {
    await Promise.all(range(0, layout.width).map((role) => drives.run(role, Opcode.deallocate, lba, blocks)));
  });
}
