import type { BlockError, BlockOperation, Extent } from './block-device.js';
import { Command, Piece, type PieceOwner } from './command.js';
import type { Agreement } from './handshake.js';
import type { Inbox } from './inbox.js';
import type { Outbox } from './outbox.js';
import { type PayloadAccount, PIECE_BYTES, type Slab } from './payload-pool.js';
import { CommandFlag, CommandType, Errno } from './protocol.js';
import {
  DATA_CHUNK_HEADER_BYTES,
  encodeDataChunk,
  encodeExtents,
  encodeSimple,
  MAX_EXTENTS_REPLY_BYTES,
  SIMPLE_HEADER_BYTES,
} from './replies.js';

/** Reads taken on in one turn. A device that answers at once has them sent while they are in the processor's cache. */
const TURN_READ_BYTES = 128 * 1024;

/** Why the dispatcher stopped. It is `blocked` by a limit, or for want of memory, and `yields` until the next turn. */
export type Halt = 'needs-input' | 'blocked' | 'yields' | 'disconnect' | 'garbage';

export interface DispatcherEvents {
  /** Nothing may be submitted for a client that is gone: it may have retried elsewhere. */
  isAlive(): boolean;
  payloadReceived(): void;
  pieceCompleted(error: BlockError | undefined): void;
  rejected(): void;
}

const ERRNO_OF: Record<BlockError, number> = {
  io: Errno.io,
  'no-space': Errno.noSpace,
  shutdown: Errno.shutdown,
};

/** Turns a connection's input into device requests, and their completions into replies. */
export class Dispatcher implements PieceOwner {
  /** Answer new requests with ESHUTDOWN. */
  shuttingDown = false;
  hasWritten = false;
  /** Commands that have a header and no reply yet. */
  activeCommands = 0;
  /** The command that is not wholly issued yet. Those behind it wait. */
  private issuing: Command | undefined;
  private turnReadBytes = 0;
  private readonly spareCommands: Command[] = [];
  private readonly sparePieces: Piece[] = [];

  constructor(
    private readonly agreement: Agreement,
    private readonly maxRequests: number,
    private readonly account: PayloadAccount,
    private readonly inbox: Inbox,
    private readonly outbox: Outbox,
    private readonly events: DispatcherEvents,
  ) {}

  /** Works through the input as far as it can. */
  run(): Halt {
    this.turnReadBytes = 0;
    while (this.events.isAlive()) {
      const halt = this.issuing === undefined ? this.admit() : this.issue(this.issuing);
      if (halt !== undefined) return halt;
    }
    return 'blocked';
  }

  /** Gives up the command that is partly issued, without a reply. `run` must not follow. */
  abandon(): void {
    const { filling } = this.inbox;
    this.inbox.filling = undefined;
    if (filling !== undefined) this.discard(filling);
    const command = this.issuing;
    if (command === undefined) return;
    command.abandoned = true;
    this.finishIssuing(command);
  }

  completed(piece: Piece, error: BlockError | undefined, extents: Extent[] | undefined): void {
    const { command } = piece;
    if (error !== undefined && command.errno === Errno.none) command.errno = ERRNO_OF[error];
    if (piece.operation === 'extents' && error === undefined) {
      piece.end = encodeExtents((piece.slab as Slab).bytes, piece.start, command, extents ?? []);
    }
    if (!this.isChunked(command)) {
      if (command.gathered.length === 0) this.discard(piece);
    } else if (command.errno === Errno.none) this.send(piece, false);
    else this.discard(piece);
    this.countDown(command);
    this.events.pieceCompleted(error);
  }

  private admit(): Halt | undefined {
    if (this.inbox.isEmpty) return 'needs-input';
    if (this.activeCommands + this.outbox.unsentReplies >= this.maxRequests) return 'blocked';
    if (this.turnReadBytes >= TURN_READ_BYTES) return 'yields';
    const command = this.spareCommands.pop() ?? new Command();
    const header = this.inbox.readHeader(command);
    if (header === 'garbage') return 'garbage';
    if (header === 'partial') {
      this.spareCommands.push(command);
      return 'needs-input';
    }
    if (command.type === CommandType.disconnect) return 'disconnect';
    command.errno = this.shuttingDown ? Errno.shutdown : command.validate(this.agreement);
    command.rejected = command.errno !== Errno.none;
    if (command.rejected) this.events.rejected();
    command.unfinished = 1;
    this.activeCommands++;
    this.issuing = command;
    return undefined;
  }

  /** Takes the command one piece further. */
  private issue(command: Command): Halt | undefined {
    const { type } = command;
    if (command.rejected) {
      // The payload must be read all the same, or the next header could not be found.
      if (type === CommandType.write) {
        command.issuedBytes += this.inbox.skip(command.lengthBytes - command.issuedBytes);
        if (command.issuedBytes < command.lengthBytes) return 'needs-input';
      }
    } else if (type === CommandType.read) return this.issueRead(command);
    else if (type === CommandType.write) return this.issueWrite(command);
    else if (type === CommandType.blockStatus) return this.issueBlockStatus(command);
    else if (type !== CommandType.cache) {
      const operation = type === CommandType.flush ? 'flush' : type === CommandType.trim ? 'trim' : 'zero';
      return this.submit(this.newPiece(command, operation, command.lengthBytes));
    }
    this.finishIssuing(command);
    return undefined;
  }

  private issueRead(command: Command): Halt | undefined {
    const { structuredReplies } = this.agreement;
    const chunked = this.isChunked(command);
    const isFirst = command.issuedBytes === 0;
    const lengthBytes = command.nextPieceBytes;
    if (isFirst && !chunked && lengthBytes < command.lengthBytes) {
      if (!this.account.guarantee(command.pieceCount)) return 'blocked';
    }
    const fullHeaderBytes = structuredReplies ? DATA_CHUNK_HEADER_BYTES : SIMPLE_HEADER_BYTES;
    const headerBytes = isFirst || chunked ? fullHeaderBytes : 0;
    const slab = this.account.allocate(headerBytes + lengthBytes);
    if (slab === undefined) return 'blocked';

    this.turnReadBytes += lengthBytes;
    const piece = this.newPiece(command, 'read', lengthBytes);
    piece.place(slab, headerBytes, lengthBytes);
    // The header announces success. After a failure the frame is not sent at all.
    if (chunked) encodeDataChunk(slab.bytes, piece.start, command, piece);
    else if (isFirst && structuredReplies) encodeDataChunk(slab.bytes, piece.start, command, command);
    else if (isFirst) encodeSimple(slab.bytes, piece.start, command);
    if (!chunked) command.gathered.push(piece);
    return this.submit(piece);
  }

  private issueWrite(command: Command): Halt | undefined {
    // A header alone claims no memory.
    if (this.inbox.isEmpty) return 'needs-input';
    let piece = this.inbox.filling;
    if (piece === undefined) {
      const lengthBytes = command.nextPieceBytes;
      const slab = this.inbox.placePayload(lengthBytes);
      if (slab === undefined) return 'blocked';
      piece = this.newPiece(command, 'write', lengthBytes);
      piece.place(slab, 0, lengthBytes);
      this.inbox.startFilling(piece);
    }
    if (!this.inbox.fill(piece)) return 'needs-input';
    this.events.payloadReceived();
    return this.submit(piece);
  }

  private issueBlockStatus(command: Command): Halt | undefined {
    const slab = this.account.allocate(MAX_EXTENTS_REPLY_BYTES);
    if (slab === undefined) return 'blocked';
    const piece = this.newPiece(command, 'extents', command.lengthBytes);
    piece.place(slab, 0, MAX_EXTENTS_REPLY_BYTES);
    command.gathered.push(piece);
    return this.submit(piece);
  }

  /** A large read whose pieces can each be sent as they complete. */
  private isChunked(command: Command): boolean {
    return (
      command.lengthBytes > PIECE_BYTES &&
      command.type === CommandType.read &&
      this.agreement.structuredReplies &&
      !command.has(CommandFlag.dontFragment)
    );
  }

  private newPiece(command: Command, operation: BlockOperation, lengthBytes: number): Piece {
    const piece = this.sparePieces.pop() ?? new Piece(this, command);
    const changesData = operation === 'write' || operation === 'trim' || operation === 'zero';
    this.hasWritten ||= changesData;
    piece.command = command;
    piece.operation = operation;
    piece.offsetBytes = command.offsetBytes + command.issuedBytes;
    piece.lengthBytes = lengthBytes;
    piece.address = 0;
    piece.slab = undefined;
    piece.fua = changesData && command.has(CommandFlag.fua);
    piece.keepAllocated = command.has(CommandFlag.noHole);
    return piece;
  }

  private submit(piece: Piece): undefined {
    const { command } = piece;
    command.unfinished++;
    command.issuedBytes += piece.lengthBytes;
    if (command.issuedBytes === command.lengthBytes) this.finishIssuing(command);
    piece.atDevice = true;
    this.agreement.device.submit(piece);
  }

  private finishIssuing(command: Command): void {
    this.issuing = undefined;
    this.countDown(command);
  }

  private countDown(command: Command): void {
    if (--command.unfinished > 0) return;
    const { gathered } = command;
    const sendsData = gathered.length > 0 && command.errno === Errno.none && !command.abandoned;
    for (let index = 0; index < gathered.length; index++) {
      if (sendsData) this.send(gathered[index], index === gathered.length - 1);
      else this.discard(gathered[index]);
    }
    // Popping keeps the array's storage, which setting its length would free.
    while (gathered.length > 0) gathered.pop();
    if (!sendsData && !command.abandoned) this.outbox.sendStatus(command, this.agreement.structuredReplies);
    this.activeCommands--;
    this.spareCommands.push(command);
  }

  private send(piece: Piece, endsReply: boolean): void {
    this.outbox.sendFrame(piece.slab as Slab, piece.start, piece.end, endsReply);
    this.sparePieces.push(piece);
  }

  private discard(piece: Piece): void {
    if (piece.slab !== undefined) this.account.release(piece.slab);
    this.sparePieces.push(piece);
  }
}
