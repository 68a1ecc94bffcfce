/** A drive model. Its capacity is not part of it: the array asks for the size that it needs. */
export interface Profile {
  name: string;
  channels: number;
  diesPerChannel: number;
  /** The most; a small drive gets fewer, so that it still has enough blocks for GC. */
  pagesPerBlock: number;
  pageBytes: number;
  /** The SLC area as a share of the drive's capacity; 0 for none. */
  slcPercent: number;
  slcMaxBytes: number;
  /** Main flash beyond the drive's capacity, for its own GC. */
  overprovisionPercent: number;
  /** The volatile DRAM buffer of each write stream. */
  bufferBytes: number;
  readMicros: number;
  programMicros: number;
  eraseMicros: number;
  slcReadMicros: number;
  slcProgramMicros: number;
  slcEraseMicros: number;
  /** Moving one page over its channel. */
  transferMicros: number;
  /** Computing 64 KiB of parity. */
  xorMicros: number;
  linkMegabytesPerSecond: number;
  evictionTakesTime: boolean;
}

const KIB = 1024;
const MIB = 1024 * KIB;

function withoutSlcTimings(read: number, program: number, erase: number) {
  return {
    readMicros: read,
    programMicros: program,
    eraseMicros: erase,
    slcReadMicros: read,
    slcProgramMicros: program,
    slcEraseMicros: erase,
  };
}

/** A TLC drive behind an SLC cache. Its values are our own choice. */
const DEFAULT: Profile = {
  name: 'default',
  channels: 8,
  diesPerChannel: 4,
  pagesPerBlock: 128,
  pageBytes: 4 * KIB,
  slcPercent: 20,
  slcMaxBytes: 256 * MIB,
  overprovisionPercent: 25,
  bufferBytes: 256 * KIB,
  readMicros: 50,
  programMicros: 200,
  eraseMicros: 3500,
  slcReadMicros: 20,
  slcProgramMicros: 50,
  slcEraseMicros: 2000,
  transferMicros: 4,
  xorMicros: 20,
  linkMegabytesPerSecond: 3500,
  evictionTakesTime: true,
};

export const PROFILES: Readonly<Record<string, Profile>> = {
  default: DEFAULT,
  scalaafa: {
    ...DEFAULT,
    ...withoutSlcTimings(3, 80, 1000),
    name: 'scalaafa',
    diesPerChannel: 12,
    pagesPerBlock: 512,
    slcPercent: 10,
    slcMaxBytes: 4096 * MIB,
    transferMicros: 0,
    linkMegabytesPerSecond: 7500,
    evictionTakesTime: false,
  },
  waflash: {
    ...DEFAULT,
    ...withoutSlcTimings(20, 200, 1500),
    name: 'waflash',
    channels: 4,
    diesPerChannel: 8,
    pagesPerBlock: 256,
    pageBytes: 16 * KIB,
    slcPercent: 0,
    transferMicros: 51.2,
  },
  femu: {
    ...DEFAULT,
    ...withoutSlcTimings(40, 200, 2000),
    name: 'femu',
    diesPerChannel: 8,
    pagesPerBlock: 256,
    slcPercent: 0,
    transferMicros: 0,
  },
};
