import type { BlockDevice } from './block-device.js';
import type { HandshakeStream } from './handshake-stream.js';
import type { Link } from './link.js';
import { OptionData, Refusal, u16, u32, u64 } from './option-data.js';
import type { NbdExports, NbdTls } from './options.js';
import {
  ALLOCATION_CONTEXT,
  ALLOCATION_CONTEXT_ID,
  ExportFlag,
  HandshakeFlag,
  Info,
  MAX_PAYLOAD_BYTES,
  OPTION_HEADER_BYTES,
  OPTION_MAGIC,
  OPTION_REPLY_MAGIC,
  Option,
  OptionReply,
  PREFERRED_BLOCK_BYTES,
  SERVER_MAGIC,
} from './protocol.js';

/** What client and server agreed on. It holds for the rest of the connection. */
export interface Agreement {
  readonly exportName: string;
  readonly device: BlockDevice;
  readonly sizeBytes: number;
  readonly structuredReplies: boolean;
  readonly allocationContext: boolean;
}

export type Outcome =
  { kind: 'agreed'; agreement: Agreement } | { kind: 'aborted' } | { kind: 'failed'; reason: string };

export interface HandshakePolicy {
  readonly exports: NbdExports;
  readonly tls: NbdTls | undefined;
  readonly limits: { readonly optionBytes: number };
}

const OFFERED_FLAGS = HandshakeFlag.fixedNewstyle | HandshakeFlag.noZeroes;
const KNOWN_OPTIONS: ReadonlySet<number> = new Set(Object.values(Option));
const EXPORT_NAME_PAD_BYTES = 124;
/** nbd-client loses its place in the stream after a long message. */
const MAX_LISTING_BYTES = 800;

/** The fixed newstyle handshake of one connection. */
export class Handshake {
  /** Set from the moment that an export is opened for good, before the client is told so. */
  chosenExport: string | undefined;
  private clientFlags = 0;
  private encrypted = false;
  private structuredReplies = false;
  /** The export for which base:allocation was selected. */
  private contextExport: string | undefined;
  private option = 0;
  private replies: Buffer[] = [];

  constructor(
    private readonly link: Link,
    private readonly stream: HandshakeStream,
    private readonly policy: HandshakePolicy,
  ) {}

  /** Never settles if the link dies first. */
  async run(): Promise<Outcome> {
    await this.stream.write([SERVER_MAGIC, OPTION_MAGIC, u16(OFFERED_FLAGS)]);
    this.clientFlags = (await this.stream.read(4)).readUInt32BE();
    if ((this.clientFlags & ~OFFERED_FLAGS) !== 0) return failed('it sent unknown handshake flags');
    for (;;) {
      const outcome = await this.serveOption();
      if (outcome !== undefined) return outcome;
    }
  }

  private async serveOption(): Promise<Outcome | undefined> {
    const header = await this.stream.read(OPTION_HEADER_BYTES);
    if (!header.subarray(0, 8).equals(OPTION_MAGIC)) return failed('it sent an option with a wrong magic');
    this.option = header.readUInt32BE(8);
    const lengthBytes = header.readUInt32BE(12);
    const fits = lengthBytes <= this.policy.limits.optionBytes;
    if (!fits) await this.stream.skip(lengthBytes);
    const data = fits ? new OptionData(await this.stream.read(lengthBytes)) : undefined;

    let next: Outcome | NbdTls | undefined;
    try {
      next = this.answer(data);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      // This oldest of the options has no way to report an error.
      if (this.option === Option.exportName) return failed(error.message);
      this.reply(error.replyType, Buffer.from(error.message));
    }
    await this.stream.write(this.replies.splice(0));
    return next !== undefined && 'cert' in next ? this.upgrade(next) : next;
  }

  /** Queues the replies, and returns what follows them: an outcome, TLS, or the next option. */
  private answer(data: OptionData | undefined): Outcome | NbdTls | undefined {
    const { option } = this;
    if (option === Option.abort) {
      this.reply(OptionReply.ack);
      return { kind: 'aborted' };
    }
    // Even a selection that fails wipes the one before.
    if (option === Option.setMetaContext) this.contextExport = undefined;
    if (option !== Option.startTls && this.awaitsTls) {
      throw new Refusal(OptionReply.tlsRequired, 'This server requires TLS. Use an nbds URI.');
    }
    if (!KNOWN_OPTIONS.has(option))
      throw new Refusal(OptionReply.unsupported, 'The option is not supported.');
    if (data === undefined) {
      throw new Refusal(
        OptionReply.tooBig,
        `An option may have at most ${this.policy.limits.optionBytes} bytes.`,
      );
    }
    if (option === Option.exportName) return this.enterByName(data);

    let next: Outcome | NbdTls | undefined;
    if (option === Option.list) this.list(data);
    else if (option === Option.startTls) next = this.allowTls(data);
    else if (option === Option.info) this.describe(data);
    else if (option === Option.go) next = this.enter(this.describe(data));
    else if (option === Option.structuredReply) this.enableStructuredReplies(data);
    else this.matchContexts(data);
    this.reply(OptionReply.ack);
    return next;
  }

  private get awaitsTls(): boolean {
    const { tls } = this.policy;
    return tls !== undefined && !this.encrypted && (tls.required || tls.clientCa !== undefined);
  }

  private enter(agreement: Agreement): Outcome {
    this.chosenExport = agreement.exportName;
    return { kind: 'agreed', agreement };
  }

  private enterByName(data: OptionData): Outcome {
    const agreement = this.open(data.rest());
    const padBytes = this.clientFlags & HandshakeFlag.noZeroes ? 0 : EXPORT_NAME_PAD_BYTES;
    this.replies.push(u64(agreement.sizeBytes), u16(exportFlags(agreement)), Buffer.alloc(padBytes));
    return this.enter(agreement);
  }

  private list(data: OptionData): void {
    data.end();
    for (const name of this.policy.exports.names()) {
      this.reply(OptionReply.server, u32(Buffer.byteLength(name)), Buffer.from(name));
    }
  }

  private describe(data: OptionData): Agreement {
    const name = data.string();
    const wanted = data.infoTypes();
    data.end();
    const agreement = this.open(name);
    this.reply(OptionReply.info, u16(Info.export), u64(agreement.sizeBytes), u16(exportFlags(agreement)));
    if (wanted.includes(Info.name)) {
      this.reply(OptionReply.info, u16(Info.name), Buffer.from(agreement.exportName));
    }
    if (wanted.includes(Info.blockSize)) {
      this.reply(
        OptionReply.info,
        u16(Info.blockSize),
        ...[1, PREFERRED_BLOCK_BYTES, MAX_PAYLOAD_BYTES].map(u32),
      );
    }
    return agreement;
  }

  private enableStructuredReplies(data: OptionData): void {
    data.end();
    this.structuredReplies = true;
  }

  private matchContexts(data: OptionData): void {
    const name = data.string();
    const queries = data.queries();
    data.end();
    const selecting = this.option === Option.setMetaContext;
    if (selecting && !this.structuredReplies) {
      throw new Refusal(OptionReply.invalid, 'Ask for structured replies first.');
    }
    const { exportName } = this.open(name);
    const wildcard = !selecting && (queries.length === 0 || queries.includes('base:'));
    if (!wildcard && !queries.includes(ALLOCATION_CONTEXT)) return;
    if (selecting) this.contextExport = exportName;
    this.reply(
      OptionReply.metaContext,
      u32(selecting ? ALLOCATION_CONTEXT_ID : 0),
      Buffer.from(ALLOCATION_CONTEXT),
    );
  }

  private allowTls(data: OptionData): NbdTls {
    data.end();
    if (this.policy.tls === undefined)
      throw new Refusal(OptionReply.policy, 'This server has no certificate.');
    if (this.encrypted) throw new Refusal(OptionReply.invalid, 'TLS is already on.');
    if ((this.clientFlags & HandshakeFlag.fixedNewstyle) === 0) {
      throw new Refusal(OptionReply.invalid, 'TLS needs the fixed newstyle handshake.');
    }
    return this.policy.tls;
  }

  private async upgrade(tls: NbdTls): Promise<Outcome | undefined> {
    // Nothing that was said in the clear may count as said through TLS.
    if (this.stream.unread.length > 0) return failed('it sent plain text after STARTTLS');
    this.structuredReplies = false;
    this.contextExport = undefined;
    const failure = await this.link.startTls(tls);
    if (failure !== undefined) return failed(`TLS failed: ${failure}`);
    this.encrypted = true;
    return undefined;
  }

  private open(name: string): Agreement {
    const { exports } = this.policy;
    const exportName = name === '' ? exports.defaultName : name;
    const device = exports.open(exportName);
    if (device === undefined) {
      throw new Refusal(OptionReply.unknownExport, `No such export. ${listing(exports.names())}`);
    }
    return {
      exportName,
      device,
      sizeBytes: device.sizeBytes,
      structuredReplies: this.structuredReplies,
      allocationContext: this.contextExport === exportName,
    };
  }

  private reply(type: number, ...fields: Buffer[]): void {
    const data = Buffer.concat(fields);
    this.replies.push(OPTION_REPLY_MAGIC, u32(this.option), u32(type), u32(data.length), data);
  }
}

function failed(reason: string): Outcome {
  return { kind: 'failed', reason };
}

function exportFlags({ device, structuredReplies }: Agreement): number {
  const { hasFlags, flush, fua, multiConnection, cache, readOnly, trim, writeZeroes, fastZero } = ExportFlag;
  const always = hasFlags | flush | fua | multiConnection | cache;
  const changes = device.readOnly ? readOnly : trim | writeZeroes | fastZero;
  return always | changes | (structuredReplies ? ExportFlag.dontFragment : 0);
}

function listing(names: string[]): string {
  if (names.length === 0) return 'This server has none.';
  const shown: string[] = [];
  let bytes = 0;
  for (const name of names) {
    const quoted = JSON.stringify(name);
    bytes += Buffer.byteLength(quoted) + 2;
    if (bytes > MAX_LISTING_BYTES) break;
    shown.push(quoted);
  }
  if (shown.length < names.length) shown.push(`${names.length - shown.length} more`);
  return `This server has ${shown.join(', ')}.`;
}
