// The numbers of the NBD protocol. Every integer on the wire is unsigned and big-endian.

export const SERVER_MAGIC = Buffer.from('NBDMAGIC');
export const OPTION_MAGIC = Buffer.from('IHAVEOPT');
export const OPTION_REPLY_MAGIC = Buffer.from('0003e889045565a9', 'hex');
export const REQUEST_MAGIC = 0x25609513;
export const SIMPLE_REPLY_MAGIC = 0x67446698;
export const CHUNK_MAGIC = 0x668e33ef;

export const OPTION_HEADER_BYTES = 16;
export const REQUEST_HEADER_BYTES = 28;
export const MAX_NAME_BYTES = 4096;
export const PREFERRED_BLOCK_BYTES = 4096;
export const MAX_PAYLOAD_BYTES = 32 * 1024 * 1024;

export const HandshakeFlag = { fixedNewstyle: 1, noZeroes: 2 } as const;

export const Option = {
  exportName: 1,
  abort: 2,
  list: 3,
  startTls: 5,
  info: 6,
  go: 7,
  structuredReply: 8,
  listMetaContext: 9,
  setMetaContext: 10,
} as const;

export const OptionReply = {
  ack: 1,
  server: 2,
  info: 3,
  metaContext: 4,
  unsupported: 0x80000001,
  policy: 0x80000002,
  invalid: 0x80000003,
  tlsRequired: 0x80000005,
  unknownExport: 0x80000006,
  tooBig: 0x80000009,
} as const;

export const Info = { export: 0, name: 1, blockSize: 3 } as const;

export const ExportFlag = {
  hasFlags: 0x001,
  readOnly: 0x002,
  flush: 0x004,
  fua: 0x008,
  trim: 0x020,
  writeZeroes: 0x040,
  dontFragment: 0x080,
  multiConnection: 0x100,
  cache: 0x400,
  fastZero: 0x800,
} as const;

export const CommandType = {
  read: 0,
  write: 1,
  disconnect: 2,
  flush: 3,
  trim: 4,
  cache: 5,
  writeZeroes: 6,
  blockStatus: 7,
} as const;

export const CommandFlag = { fua: 1, noHole: 2, dontFragment: 4, oneExtent: 8, fastZero: 16 } as const;

export const ChunkType = { none: 0, data: 1, blockStatus: 5, error: 0x8001 } as const;

export const Errno = {
  none: 0,
  notPermitted: 1,
  io: 5,
  invalid: 22,
  noSpace: 28,
  overflow: 75,
  shutdown: 108,
} as const;

export const ALLOCATION_CONTEXT = 'base:allocation';
export const ALLOCATION_CONTEXT_ID = 1;
