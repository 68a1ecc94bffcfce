// The zoned command set, after the NVMe Zoned Namespace Command Set. The first blocks of the drive are
// conventional; zones of equal size follow.
//
//   write        starts at its zone's write pointer, and opens the zone
//   zoneAppend   `lba` is a zone's first block; the first tag's status word gets the block that was chosen
//   zoneFinish   `lba` is a zone's first block; fills the rest with zeroes
//   zoneReset    `lba` is a zone's first block
//   zoneReport   describes `blocks` zones, from the one that starts at `lba`, at `data`
//
// Finish and reset are durable with the next flush. After a crash a zone holds a prefix of what was
// written to it, and blocks past its write pointer read as unmapped.

export const CONVENTIONAL_BLOCKS = 32;

/** Numbered as in NVMe. A zone is `closed` if a crash left more of them partly written than may be open. */
export const ZoneState = { empty: 1, open: 2, closed: 4, full: 14 } as const;
export type ZoneState = (typeof ZoneState)[keyof typeof ZoneState];

/** The words that a report has for each zone. */
export const ZoneDescriptor = { state: 0, writePointer: 1, words: 2 } as const;
