import type { BlockError, BlockOperation, BlockRequest, Extent } from './block-device.js';
import type { Agreement } from './handshake.js';
import { PIECE_BYTES, type Slab } from './payload-pool.js';
import {
  CommandFlag,
  CommandType,
  Errno,
  MAX_PAYLOAD_BYTES,
  PREFERRED_BLOCK_BYTES,
  REQUEST_MAGIC,
} from './protocol.js';

/** A client's request. The objects are reused, so that serving one allocates nothing. */
export class Command {
  type = 0;
  flags = 0;
  cookieHigh = 0;
  cookieLow = 0;
  offsetBytes = 0;
  lengthBytes = 0;
  /** How much of the range has gone to the device, or been skipped. */
  issuedBytes = 0;
  /** Pieces at the device, plus one while more may follow. */
  unfinished = 0;
  errno: number = Errno.none;
  /** It failed validation, so the device never sees it. */
  rejected = false;
  /** The connection ended before all of it was issued, so it gets no reply. */
  abandoned = false;
  /** The pieces of a reply that has a single header, held back until all are known to be good. */
  readonly gathered: Piece[] = [];

  /**
   * Returns false if this is no request.
   *
   *     0       4       6      8        16       24       28
   *     | magic | flags | type | cookie | offset | length |
   */
  decode(bytes: Buffer, at: number): boolean {
    this.flags = bytes.readUInt16BE(at + 4);
    this.type = bytes.readUInt16BE(at + 6);
    this.cookieHigh = bytes.readInt32BE(at + 8);
    this.cookieLow = bytes.readInt32BE(at + 12);
    // Inexact from 2^53 on, where it is past the end of any device however it is rounded.
    this.offsetBytes = bytes.readUInt32BE(at + 16) * 2 ** 32 + bytes.readUInt32BE(at + 20);
    this.lengthBytes = bytes.readUInt32BE(at + 24);
    this.issuedBytes = 0;
    return bytes.readInt32BE(at) === REQUEST_MAGIC;
  }

  has(flag: number): boolean {
    return (this.flags & flag) !== 0;
  }

  /** The error that this request has earned, if any. */
  validate(agreement: Agreement): number {
    const { type, offsetBytes, lengthBytes } = this;
    if ((this.flags & ~allowedFlags(type, agreement)) !== 0) return Errno.invalid;
    const isInside = offsetBytes + lengthBytes <= agreement.sizeBytes;
    const rangeError = lengthBytes > 0 && isInside ? Errno.none : Errno.invalid;
    switch (type) {
      case CommandType.read:
        if (rangeError !== Errno.none || lengthBytes <= MAX_PAYLOAD_BYTES) return rangeError;
        return agreement.structuredReplies ? Errno.overflow : Errno.invalid;
      case CommandType.write:
      case CommandType.writeZeroes:
        if (agreement.device.readOnly) return Errno.notPermitted;
        if (type === CommandType.write && lengthBytes > MAX_PAYLOAD_BYTES) return Errno.invalid;
        return isInside ? rangeError : Errno.noSpace;
      case CommandType.trim:
        return agreement.device.readOnly ? Errno.notPermitted : rangeError;
      case CommandType.flush:
        return offsetBytes === 0 && lengthBytes === 0 ? Errno.none : Errno.invalid;
      case CommandType.cache:
        return rangeError;
      case CommandType.blockStatus:
        return agreement.allocationContext ? rangeError : Errno.invalid;
      default:
        return Errno.invalid;
    }
  }

  /** Of a read or write. Cuts fall on block boundaries, so that no block is written in halves. */
  get nextPieceBytes(): number {
    const leftBytes = this.lengthBytes - this.issuedBytes;
    if (leftBytes <= PIECE_BYTES) return leftBytes;
    return PIECE_BYTES - ((this.offsetBytes + this.issuedBytes) % PREFERRED_BLOCK_BYTES);
  }

  get pieceCount(): number {
    if (this.lengthBytes <= PIECE_BYTES) return 1;
    return Math.ceil(((this.offsetBytes % PREFERRED_BLOCK_BYTES) + this.lengthBytes) / PIECE_BYTES);
  }
}

function allowedFlags(type: number, { structuredReplies }: Agreement): number {
  const { fua, dontFragment, noHole, fastZero, oneExtent } = CommandFlag;
  if (type === CommandType.read && structuredReplies) return fua | dontFragment;
  if (type === CommandType.writeZeroes) return fua | noHole | fastZero;
  return type === CommandType.blockStatus ? fua | oneExtent : fua;
}

export interface PieceOwner {
  completed(piece: Piece, error: BlockError | undefined, extents: Extent[] | undefined): void;
}

/** What a device is asked for: a whole command, or up to 1 MiB of a large read or write. */
export class Piece implements BlockRequest {
  operation: BlockOperation = 'flush';
  offsetBytes = 0;
  lengthBytes = 0;
  address = 0;
  fua = false;
  keepAllocated = false;
  /** Its place in payload memory, from `start` to `end`: the reply's header, if any, and the data. */
  slab: Slab | undefined = undefined;
  start = 0;
  end = 0;
  atDevice = false;

  constructor(
    private readonly owner: PieceOwner,
    public command: Command,
  ) {}

  /** Takes the space that was allocated last in the slab. */
  place(slab: Slab, headerBytes: number, dataBytes: number): void {
    this.slab = slab;
    this.end = slab.usedBytes;
    this.start = this.end - dataBytes - headerBytes;
    this.address = slab.address + this.start + headerBytes;
  }

  complete(error: BlockError | undefined, extents?: Extent[]): void {
    if (!this.atDevice) throw new Error('A device completed a request twice.');
    this.atDevice = false;
    this.owner.completed(this, error, extents);
  }
}
