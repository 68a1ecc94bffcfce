import { z } from 'zod';
import { BLOCK_BYTES } from '../commands/protocol.js';
import type { Profile } from './profiles.js';

/**
 * A line is one NAND block from every die, programmed and erased together. Its pages go round the
 * dies, so a run of consecutive slots is parallel on flash and contiguous in the file.
 */
export interface Geometry {
  /** Logical blocks that the host may address. */
  capacityBlocks: number;
  dies: number;
  pagesPerBlock: number;
  slotsPerPage: number;
  /** The first lines are SLC, the rest main. */
  slcLines: number;
  mainLines: number;
}

/** Free main lines that only GC and the drive's own metadata may take. */
export const RESERVED_LINES = 4;
/** Two are open, and two more let GC start before writers have to wait. */
const WORKING_LINES = 4;
const MIN_SLC_LINES = 4;
/** A small drive shrinks its blocks until it has this many lines, so that GC has a choice. */
const WANTED_LINES = 64;
const MAX_LINE_SLOTS = 2 ** 17;
const MAX_LINES = 2 ** 21;
const MAX_SLOTS = 2 ** 31 - 2;

/** Logical blocks that one page of the deallocation bitmap covers. */
export const BITMAP_PAGE_BLOCKS = BLOCK_BYTES * 8;

export function lineSlots(geometry: Geometry): number {
  return geometry.dies * geometry.pagesPerBlock * geometry.slotsPerPage;
}

export function lineCount(geometry: Geometry): number {
  return geometry.slcLines + geometry.mainLines;
}

/** The bitmap's pages are mapped like data, at the addresses after the host's. */
export function mappedBlocks(capacityBlocks: number): number {
  return capacityBlocks + Math.ceil(capacityBlocks / BITMAP_PAGE_BLOCKS);
}

export const geometrySchema: z.ZodType<Geometry> = z
  .object({
    capacityBlocks: z.int().min(1),
    dies: z.int().min(1),
    pagesPerBlock: z.int().min(1),
    slotsPerPage: z.int().min(1).max(16),
    slcLines: z.int().min(0),
    mainLines: z.int().min(RESERVED_LINES + WORKING_LINES),
  })
  .refine((g) => lineSlots(g) <= MAX_LINE_SLOTS, 'one block from every die must total at most 512 MiB')
  .refine((g) => lineCount(g) <= MAX_LINES, 'the drive would have too many blocks: make them larger')
  .refine((g) => lineCount(g) * lineSlots(g) <= MAX_SLOTS, 'a drive must have less than 8 TiB of flash')
  .refine(
    (g) => mappedBlocks(g.capacityBlocks) < g.mainLines * lineSlots(g),
    'the capacity exceeds the flash',
  );

export function slcBlocks(profile: Profile, capacityBlocks: number): number {
  return Math.floor(Math.min((capacityBlocks * profile.slcPercent) / 100, profile.slcMaxBytes / BLOCK_BYTES));
}

export function planGeometry(profile: Profile, capacityBlocks: number): Geometry {
  const dies = profile.channels * profile.diesPerChannel;
  const slotsPerPage = profile.pageBytes / BLOCK_BYTES;
  const slc = slcBlocks(profile, capacityBlocks);
  const wantedSlots = Math.min(capacityBlocks / WANTED_LINES, slc > 0 ? slc / 8 : MAX_LINE_SLOTS);
  const fitting = Math.min(profile.pagesPerBlock, Math.floor(wantedSlots / (dies * slotsPerPage)));
  const pagesPerBlock = Math.max(fitting, Math.ceil(4 / dies));
  const slots = dies * pagesPerBlock * slotsPerPage;
  // Collecting a line must gain more than the page that the following sync may pad.
  const usefulSlots = slots - slotsPerPage;
  const wantedFlash = mappedBlocks(capacityBlocks) * (1 + profile.overprovisionPercent / 100);
  const dataLines = Math.max(wantedFlash / slots, mappedBlocks(capacityBlocks) / usefulSlots);
  return {
    capacityBlocks,
    dies,
    pagesPerBlock,
    slotsPerPage,
    slcLines: slc > 0 ? Math.max(MIN_SLC_LINES, Math.round(slc / slots)) : 0,
    mainLines: Math.ceil(dataLines) + RESERVED_LINES + WORKING_LINES,
  };
}
