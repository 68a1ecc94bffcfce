// Encodes replies in place. Each function returns where its frame ends.
//
//   simple  | magic:4 | error:4          | cookie:8 | data of a read
//   chunk   | magic:4 | flags:2 | type:2 | cookie:8 | length:4 | body
import type { Allocation, Extent } from './block-device.js';
import type { Command } from './command.js';
import {
  ALLOCATION_CONTEXT_ID,
  CHUNK_MAGIC,
  ChunkType,
  CommandFlag,
  CommandType,
  Errno,
  SIMPLE_REPLY_MAGIC,
} from './protocol.js';

export const SIMPLE_HEADER_BYTES = 16;
const CHUNK_HEADER_BYTES = 20;
export const DATA_CHUNK_HEADER_BYTES = CHUNK_HEADER_BYTES + 8;
const ERROR_BODY_BYTES = 6;
export const MAX_STATUS_BYTES = CHUNK_HEADER_BYTES + ERROR_BODY_BYTES;
/** A client asks again for the rest. */
const MAX_EXTENTS = 8192;
export const MAX_EXTENTS_REPLY_BYTES = CHUNK_HEADER_BYTES + 4 + 8 * MAX_EXTENTS;

const DONE = 0x10000;
/** Bit 0: a hole. Bit 1: reads as zeroes. */
const EXTENT_STATE: Record<Allocation, number> = { data: 0, zero: 2, hole: 3 };

function encodeStart(bytes: Buffer, at: number, magic: number, word: number, command: Command): number {
  bytes.writeInt32BE(magic, at);
  bytes.writeInt32BE(word, at + 4);
  bytes.writeInt32BE(command.cookieHigh, at + 8);
  return bytes.writeInt32BE(command.cookieLow, at + 12);
}

function encodeChunk(bytes: Buffer, at: number, kind: number, command: Command, bodyBytes: number): number {
  return bytes.writeUInt32BE(bodyBytes, encodeStart(bytes, at, CHUNK_MAGIC, kind, command));
}

export function encodeSimple(bytes: Buffer, at: number, command: Command): number {
  return encodeStart(bytes, at, SIMPLE_REPLY_MAGIC, command.errno, command);
}

/** The header for `range`. It ends the reply if that is all of the read. */
export function encodeDataChunk(
  bytes: Buffer,
  at: number,
  command: Command,
  range: { offsetBytes: number; lengthBytes: number },
): number {
  const { offsetBytes, lengthBytes } = range;
  const done = lengthBytes === command.lengthBytes ? DONE : 0;
  const body = encodeChunk(bytes, at, done | ChunkType.data, command, 8 + lengthBytes);
  const high = Math.floor(offsetBytes / 2 ** 32);
  bytes.writeUInt32BE(high, body);
  return bytes.writeUInt32BE(offsetBytes - high * 2 ** 32, body + 4);
}

/** The end of a reply, without data. */
export function encodeStatus(bytes: Buffer, at: number, command: Command, structured: boolean): number {
  if (structured && command.errno !== Errno.none) {
    const body = encodeChunk(bytes, at, DONE | ChunkType.error, command, ERROR_BODY_BYTES);
    return bytes.writeUInt16BE(0, bytes.writeUInt32BE(command.errno, body));
  }
  if (structured && command.type === CommandType.read) {
    return encodeChunk(bytes, at, DONE | ChunkType.none, command, 0);
  }
  return encodeSimple(bytes, at, command);
}

/** Merges equal neighbours, and stops at the end of the range that was asked for. */
export function encodeExtents(bytes: Buffer, at: number, command: Command, extents: Extent[]): number {
  const first = at + CHUNK_HEADER_BYTES + 4;
  const limit = first + 8 * (command.has(CommandFlag.oneExtent) ? 1 : MAX_EXTENTS);
  let end = first;
  let leftBytes = command.lengthBytes;
  let previous: Allocation | undefined;
  let runBytes = 0;
  for (const { allocation, lengthBytes } of extents) {
    const coveredBytes = Math.min(lengthBytes, leftBytes);
    if (coveredBytes === 0) continue;
    if (allocation !== previous) {
      if (end === limit) break;
      end = bytes.writeUInt32BE(EXTENT_STATE[allocation], end + 4);
      previous = allocation;
      runBytes = 0;
    }
    runBytes += coveredBytes;
    leftBytes -= coveredBytes;
    bytes.writeUInt32BE(runBytes, end - 8);
  }
  if (end === first) throw new Error('A device answered a request for extents with none.');
  const body = encodeChunk(bytes, at, DONE | ChunkType.blockStatus, command, end - first + 4);
  bytes.writeUInt32BE(ALLOCATION_CONTEXT_ID, body);
  return end;
}
