// Recovery of both mapping tables from the tags in OOB (section 5.4 of the ScalaAFA paper). It only reads.

import { BLOCK_BYTES, BlockStatus, Opcode, Status, Tag } from '../../firmware/index.js';
import { SUPERBLOCK_AREA_BLOCKS, type Volume } from '../array/superblock.js';
import { forEachInParallel, type Pool } from '../io/tasks.js';
import type { Amt } from './amt.js';
import { type Checkpoint, GENERATIONS_PER_PAGE } from './checkpoint-format.js';
import { NO_HERO } from './hgmt.js';
import { MapBuilder } from './map-builder.js';
import type { StalePage } from './messages.js';
import { Found, Known, range, type StripeContext, type StripeImage } from './stripe-image.js';
import { belongsInSlot, generationOf } from './tag.js';

export const SCAN_WIDTH = 16;

export interface ScanSources {
  volumes: readonly Volume[];
  checkpoint: Checkpoint | undefined;
  /** Runs of a drive's blocks whose generation is at least this. */
  listWritten(role: number, minGeneration: number): AsyncIterable<[lba: number, blocks: number]>;
  /** A drive that is being rebuilt is read, but is not expected to have anything. */
  isRebuilding(role: number): boolean;
}

/**
 * - `unfinished`: a crash caught it before its conversion, with some copies missing.
 * - `incomplete`: it was converted, and has lost some blocks since.
 */
export type Flaw = 'unfinished' | 'incomplete';

export interface Scan {
  amt: Amt;
  stalePages: StalePage[];
  checkpointHasOrphans: boolean;
  /** Live blocks by stripe. */
  live: Int32Array;
  /** No stripe from here on has been used. */
  usedEnd: number;
  scanned: number[];
  flaws: Map<number, Flaw>;
  /** Slots of converted stripes, and gaps in others, whose tags nothing brings back. */
  unnamedSlots: number;
  highestSequence: number;
  highestGeneration: number;
}

class Scanner {
  private readonly builder: MapBuilder;
  private readonly minGeneration: number;
  private readonly tail = new Set<number>();
  private readonly backupGenerations = new Map<number, number>();
  private readonly flaws = new Map<number, Flaw>();
  private unnamedSlots = 0;
  private usedEnd = 0;

  constructor(
    private readonly context: StripeContext,
    private readonly images: Pool<StripeImage>,
    private readonly sources: ScanSources,
  ) {
    const { checkpoint, volumes } = sources;
    this.builder = new MapBuilder(context.layout.regionBlocks, volumes, checkpoint?.regions ?? []);
    this.minGeneration = checkpoint?.tailGeneration ?? 0;
    for (const [page, generations] of checkpoint?.generationPages ?? []) {
      context.hgmt.generations.set(generations, page * GENERATIONS_PER_PAGE);
      this.usedEnd = Math.max(
        this.usedEnd,
        page * GENERATIONS_PER_PAGE + generations.findLastIndex((g) => g > 0) + 1,
      );
    }
  }

  async run(): Promise<Scan> {
    const { layout, hgmt, drives } = this.context;
    await Promise.all(range(0, layout.width).map((role) => drives.isOnline(role) && this.surveyDrive(role)));
    let highestGeneration = hgmt.generations
      .subarray(0, this.usedEnd)
      .reduce((a, b) => Math.max(a, b), this.minGeneration);
    const scanned = [...this.tail].sort((a, b) => a - b);
    await forEachInParallel(scanned, SCAN_WIDTH, (stripe) =>
      this.images.with((image) => this.scanStripe(image, stripe)),
    );
    for (const stripe of scanned) highestGeneration = Math.max(highestGeneration, hgmt.generations[stripe]);
    const stalePages = await this.builder.finish((address) => this.loadPage(address));
    const live = this.countLive(stalePages);
    const { amt, highestSequence, hasOrphans: checkpointHasOrphans } = this.builder;
    const { flaws, unnamedSlots } = this;
    const usedEnd = Math.max(this.usedEnd, (scanned.at(-1) ?? -1) + 1);
    return {
      amt,
      stalePages,
      checkpointHasOrphans,
      live,
      usedEnd,
      scanned,
      flaws,
      unnamedSlots,
      highestSequence,
      highestGeneration,
    };
  }

  /** Finds the stripes that the checkpoint does not cover, and their vertical heroes on this drive. */
  private async surveyDrive(role: number): Promise<void> {
    const { layout } = this.context;
    const heroes = new Set<number>();
    for await (const [first, blocks] of this.sources.listWritten(role, this.minGeneration)) {
      for (
        let lba = Math.max(first, SUPERBLOCK_AREA_BLOCKS);
        lba < Math.min(first + blocks, layout.driveBlocks);
        lba++
      ) {
        if (lba < layout.normalAreaLba)
          heroes.add(Math.floor((lba - SUPERBLOCK_AREA_BLOCKS) / layout.stripeBlocks));
        else this.tail.add(Math.floor((lba - layout.normalAreaLba) / layout.chunkBlocks));
      }
    }
    for (const hero of heroes) await this.images.with((image) => this.surveyHero(image, role, hero));
  }

  /** The image only lends its memory. A hero that is being reused has blocks of two stripes. */
  private async surveyHero(image: StripeImage, role: number, hero: number): Promise<void> {
    const { layout, drives, memory } = this.context;
    const statuses = await Promise.all(
      image.runsOf(image.slots, (first, count) =>
        drives.run(
          role,
          Opcode.readTags,
          layout.verticalHeroLba(hero) + first,
          count,
          0,
          image.tagWord(first) * 4,
        ),
      ),
    );
    if (statuses.some((status) => status !== Status.ok)) return;
    for (const slot of image.slots) {
      const tag = image.tagWord(slot);
      const status = memory.words[tag + Tag.status];
      if (status === BlockStatus.unmapped || !belongsInSlot(memory.words, tag, slot)) continue;
      this.noteBackup(memory.words[tag + Tag.place], generationOf(memory.words, tag), role, hero);
    }
  }

  private noteBackup(stripe: number, generation: number, role: number, hero: number): void {
    const { layout, hgmt } = this.context;
    const known = this.backupGenerations.get(stripe) ?? this.minGeneration;
    if (stripe < 0 || stripe >= layout.stripes || generation < known) return;
    for (let ptype = 0; ptype < layout.parityChunks; ptype++) {
      if (layout.parityRole(stripe, ptype) === role) hgmt.setHero(stripe, ptype, hero);
      else if (generation > known) hgmt.setHero(stripe, ptype, NO_HERO);
    }
    this.backupGenerations.set(stripe, generation);
    this.tail.add(stripe);
  }

  private async scanStripe(image: StripeImage, stripe: number): Promise<void> {
    const { layout, hgmt, memory } = this.context;
    const backupGeneration = this.backupGenerations.get(stripe) ?? 0;
    await image.open(stripe, Known.tag).discover(backupGeneration);
    if (image.generation === 0) image.generation = hgmt.generations[stripe];
    hgmt.generations[stripe] = image.generation;
    const ptypes = range(0, layout.parityChunks);
    if (image.generation > backupGeneration) for (const ptype of ptypes) hgmt.setHero(stripe, ptype, NO_HERO);
    const hasBackups = ptypes.some((ptype) => hgmt.heroOf(stripe, ptype) !== NO_HERO);
    const hasParity = image.found.includes(Found.good, layout.stripeBlocks);

    const unnamed = await image.recover(image.slots);
    for (const slot of image.slots) {
      if (image.known[slot] !== Known.nothing) {
        this.builder.addTag(memory.words, image.tagWord(slot), stripe * layout.stripeBlocks + slot);
      }
    }
    const hasGap = unnamed.length > 0 && unnamed[0] < layout.stripeBlocks - unnamed.length;
    if (!hasBackups && (hasParity || hasGap)) this.unnamedSlots += unnamed.length;
    if (unnamed.length > 0 || !(await this.isProtected(image))) {
      this.flaws.set(stripe, hasParity && !hasBackups ? 'incomplete' : 'unfinished');
    }
  }

  /** Whether each drive has its primaries, and its parity or else all its backups. Forgets needless heroes. */
  private async isProtected(image: StripeImage): Promise<boolean> {
    const { layout, hgmt, drives } = this.context;
    const excused = (role: number): boolean => !drives.isOnline(role) || this.sources.isRebuilding(role);
    if (!image.slots.every((slot) => image.found[slot] === Found.good || excused(image.roleOf(slot))))
      return false;
    const needless: number[] = [];
    for (let ptype = 0; ptype < layout.parityChunks; ptype++) {
      const parity = range(layout.stripeBlocks + ptype * layout.chunkBlocks, layout.chunkBlocks);
      if (parity.every((position) => image.encodeParity(position))) needless.push(ptype);
      else if ((await image.readBackups(ptype, image.slots)).every((found) => found === Found.good)) continue;
      else if (excused(layout.parityRole(image.stripe, ptype))) needless.push(ptype);
      else return false;
    }
    for (const ptype of needless) hgmt.setHero(image.stripe, ptype, NO_HERO);
    return true;
  }

  private loadPage(address: number): Promise<Uint8Array | undefined> {
    const { layout, memory } = this.context;
    const slot = address % layout.stripeBlocks;
    return this.images.with(async (image) => {
      const lost = await image.open(layout.stripeOf(address), Known.data).recover([slot]);
      return lost.length > 0
        ? undefined
        : memory.bytes.slice(image.dataAddress(slot), image.dataAddress(slot) + BLOCK_BYTES);
    });
  }

  private countLive(stalePages: readonly StalePage[]): Int32Array {
    const { layout } = this.context;
    const live = new Int32Array(layout.stripes);
    const count = (address: number): void => {
      const stripe = layout.stripeOf(address);
      live[stripe]++;
      if (stripe >= this.usedEnd) this.usedEnd = stripe + 1;
    };
    for (const { entries } of this.builder.amt.regions()) {
      for (let block = 0; block < entries.length; block++) if (entries[block] > 0) count(entries[block] - 1);
    }
    for (const { keptAddresses } of stalePages) keptAddresses.forEach(count);
    return live;
  }
}

/** Fills the context's HGMT, which must be empty. */
export function scanDrives(
  context: StripeContext,
  images: Pool<StripeImage>,
  sources: ScanSources,
): Promise<Scan> {
  return new Scanner(context, images, sources).run();
}
