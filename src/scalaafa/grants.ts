// Granting and recalling write permissions (section 5.2 of the ScalaAFA paper).

import { type Grant, Stream } from './messages.js';
import type { Space } from './space.js';
import { StripeState } from './stripe-table.js';

const MAX_BATCH = 32;
/** Each request shrinks the weight of all earlier ones by this factor. */
const DEMAND_DECAY = 0.95;

/** The share of its unused grants that a worker must give back: less, the more it has asked of late. */
export function recallShare(demands: readonly number[], worker: number): number {
  const total = demands.reduce((sum, demand) => sum + demand, 0);
  return Math.max(1 / MAX_BATCH, 1 - demands[worker] / total);
}

interface Request {
  worker: number;
  stream: Stream;
  starving: boolean;
}

export class Grants {
  private requests: Request[] = [];
  private readonly demands: number[];
  /** Workers that may hold unused grants. */
  private readonly holders = new Set<number>();
  private recalling = false;

  /** `onGrant` is told each stripe whose generation has changed. */
  constructor(
    private readonly space: Space,
    public nextGeneration: number,
    private readonly onGrant: (stripe: number) => void,
  ) {
    this.demands = space.workers.map(() => 0);
  }

  /** Some worker's writes are waiting for heroes. */
  get isStarved(): boolean {
    return this.requests.some(({ starving }) => starving);
  }

  request(worker: number, stream: Stream, starving: boolean): void {
    const pending = this.requests.find((request) => request.worker === worker && request.stream === stream);
    if (pending) {
      pending.starving ||= starving;
      return;
    }
    this.requests.push({ worker, stream, starving });
    for (const index of this.demands.keys()) this.demands[index] *= DEMAND_DECAY;
    this.demands[worker]++;
  }

  /** Waiting writes come first, GC's before users'. Nobody stocks up while another waits. */
  serve(): void {
    if (this.requests.length === 0) return;
    this.serveEach(({ starving, stream }) => starving && stream === Stream.gc);
    this.serveEach(({ starving }) => starving);
    if (!this.isStarved) this.serveEach(() => true);
    else if (!this.recalling && this.holders.size > 0) void this.recallByDemand();
  }

  /** Afterwards no unused grant is older than the call. */
  async recallAll(): Promise<void> {
    await Promise.all(this.space.workers.map((_, worker) => this.recall(worker, 1)));
  }

  async retireWorker(worker: number): Promise<void> {
    this.requests = this.requests.filter((request) => request.worker !== worker);
    this.takeBack(await this.space.workers[worker].exit());
    this.holders.delete(worker);
  }

  private serveEach(chosen: (request: Request) => boolean): void {
    this.requests = this.requests.filter((request) => !(chosen(request) && this.grant(request)));
  }

  /** Batches shrink as heroes run low, which slows writers down gradually. */
  private grant({ worker, stream }: Request): boolean {
    const { free, layout, workers, stripes, hgmt, counters } = this.space;
    const spendable = free.horizontalCount - (stream === Stream.user ? layout.gcReserve : 0);
    const share = Math.min(spendable, free.verticalCount * layout.width) / (4 * workers.length);
    const batch = Math.min(spendable, MAX_BATCH, Math.max(1, Math.floor(share)));
    const grants: Grant[] = [];
    while (grants.length < batch) {
      const stripe = free.takeGroup();
      if (stripe < 0) break;
      stripes.move(stripe, StripeState.granted);
      stripes.setLive(stripe, layout.stripeBlocks);
      hgmt.generations[stripe] = this.nextGeneration++;
      this.onGrant(stripe);
      grants.push(stripe);
    }
    if (grants.length === 0) return false;
    counters.grants++;
    this.holders.add(worker);
    workers[worker].grant(stream, grants);
    return true;
  }

  private async recallByDemand(): Promise<void> {
    this.recalling = true;
    this.space.counters.recalls++;
    await Promise.all(
      [...this.holders].map((worker) => this.recall(worker, recallShare(this.demands, worker))),
    );
    this.recalling = false;
    this.space.ring();
  }

  private async recall(worker: number, share: number): Promise<void> {
    this.holders.delete(worker);
    const { returned, kept } = await this.space.workers[worker].recall(share);
    if (kept > 0) this.holders.add(worker);
    this.takeBack(returned);
  }

  private takeBack(grants: readonly Grant[]): void {
    const { free, layout, stripes } = this.space;
    for (const stripe of grants) {
      stripes.move(stripe, StripeState.free);
      stripes.setLive(stripe, 0);
      for (let ptype = 0; ptype < layout.parityChunks; ptype++) free.releaseVertical(stripe, ptype);
      free.addHorizontal(stripe);
    }
    this.space.ring();
  }
}
