import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { Trace, type TraceOptions } from '../../src/lab/traces/trace.js';
import type { Request } from '../../src/lab/workload.js';
import { fileWith, MIB } from './support.js';

async function read(content: string | Uint8Array, options: Partial<TraceOptions> = {}, loops = 1) {
  const trace = await Trace.open(fileWith(content), { devices: [], timed: true, ...options });
  const requests: Request[] = [];
  for await (const batch of trace.requests(100 * MIB, loops)) requests.push(...batch);
  const rows = requests.map((r) => [
    r.operation + (r.fua ? '!' : ''),
    r.offsetBytes,
    r.lengthBytes,
    r.atMicros,
  ]);
  return { rows, summary: trace.summary!, notices: [...trace.notices] };
}

const rowsOf = async (...given: Parameters<typeof read>) => (await read(...given)).rows;

/** The same two requests in every format. */
const ROWS = [
  ['write', 1_024_000, 4096, 0],
  ['read', 3_584_000, 1024, 2e6],
];
const TABLES = {
  msr: '128166000000000001,web,0,Write,1024000,4096,900\n128166000020000001,web,0,Read,3584000,1024,70\n',
  fiu: '5000000000 42 nfsd 2000 8 W 6 0 0123abcd\n7000000000 7 Web Content 7000 2 R 6 0 4567cdef\n',
  spc: '0,2000,4096,W,0.500000\n0,7000,1024,r,2.500000,extra\n',
  disksim: '0 0 2000 8 0\n2000000000 0 7000 2 1\n',
  cloudphysics: 'version,time,op,size,lbn\n1,10,2a,4096,2000\n1,12,28,1024,7000\n',
  alibaba: '3,W,1024000,4096,1577808000000626\n3,R,3584000,1024,1577808002000626\n',
  tencent: '1538323200,2000,8,1,1063\n1538323202,7000,2,0,1063\n',
};
const TRACES = {
  ...TABLES,
  fio: 'fio version 3 iolog\n5 /my disk add\n9 /my disk open\n10 /my disk write 1024000 4096\n2000010 /my disk read 3584000 1024\n',
  blkparse:
    '  8,0    1        1     0.000000000  42  Q  WS 2000 + 8 [a b]\n  8,0    1        2     2.000000000  42  Q  RA 7000 + 2 [c]\n',
};

const utf16 = (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le');

describe.each(Object.entries(TRACES))('a %s trace', (format, text) => {
  it.each<[string, string | Uint8Array]>([
    ['as published', text],
    ['gzipped', gzipSync(text)],
    ['with a byte-order mark', `\ufeff${text}`],
    ['in UTF-16', utf16(text)],
    ['in big-endian UTF-16, gzipped', gzipSync(utf16(text).swap16())],
    ['with CRLF', text.replaceAll('\n', '\r\n')],
    ['with CR', text.replaceAll('\n', '\r')],
    ['with no last line end', text.trimEnd()],
    [
      'with blank lines, comments and a fence',
      `\`\`\`\n# made here\n${text.replaceAll('\n', ' \n \n')}\`\`\`\n\x1a`,
    ],
    ['with a title', `Trace of day 3\n\n${text}`],
  ])('is read %s', async (_, content) => {
    const { rows, summary } = await read(content);
    expect(rows).toEqual(ROWS);
    expect(summary).toMatchObject({
      format,
      requests: 2,
      reads: 1,
      writes: 1,
      readBytes: 1024,
      writeBytes: 4096,
    });
  });

  it('names a bad line by its number', async () => {
    const line = text.split('\n').length + 1;
    const content = `${text}\nnot a \x1b[31mrequest at all\n`.replaceAll('\n', '\r\n');
    await expect(read(content)).rejects.toThrow(
      new RegExp(`line ${line}, read as ${format}: .*not a \\?\\[31m`),
    );
  });
});

describe.each(Object.entries(TABLES))('a %s trace from a spreadsheet', (_, text) => {
  const cells = text
    .trimEnd()
    .replace('Web Content', 'web')
    .split('\n')
    .map((line) => line.split(/[ ,]/));
  const saved = (separator: string, cell = (value: string) => value) =>
    cells.map((row) => row.map(cell).join(separator)).join('\r\n');

  it.each([
    ['semicolons and decimal commas', `sep=;\n${saved(';', (value) => value.replace('.', ','))}\n;;;;`],
    ['tabs', saved('\t')],
    ['quotes', saved(',', (value) => `"${value}"`)],
    ['spaces and capitals', saved(', ', (value) => value.toUpperCase())],
    ['12.0 for 12', saved(',', (value) => value.replace(/^\d+$/, '$&.0'))],
    [
      'exponents',
      saved(',', (value) => value.replace(/^(\d)(\d{3,})$/, (_, a, b) => `${a}.${b}E+${b.length}`)),
    ],
    [
      'spaces between thousands',
      saved(';', (value) => (/^\d+$/.test(value) ? value.replace(/\B(?=(\d{3})+$)/g, '\u00a0') : value)),
    ],
    ['a row of totals', `${saved(',')}\nTotal,,5120`],
  ])('is read with %s', async (_, content) => expect(await rowsOf(content)).toEqual(ROWS));
});

describe('tables', () => {
  it('follow their header', async () => {
    expect(
      await rowsOf('Note,LBN,Size,Op,Time,Version\n"a, b",2000,4096,2A,10,1\n,7000,1024,28,12,1'),
    ).toEqual(ROWS);
  });

  it('keep every tick of a time above 2^53', async () => {
    const rows = await rowsOf('128166000999999999,a,0,Read,0,1,0\n128166001000000000,a,0,Read,0,1,0');
    expect(rows[1][3]).toBe(0.1);
  });

  it('learn their thousands mark', async () => {
    expect(await rowsOf('3;W;1.024.000;4.096;0\n3;R;3.584.000;7.000;2.000.000')).toEqual([
      ROWS[0],
      ['read', 3_584_000, 7000, 2e6],
    ]);
  });

  it('tell what they passed over', async () => {
    const { notices } = await read(`My trace\n${TABLES.cloudphysics}Total,22\n`);
    expect(notices).toEqual([
      expect.stringMatching(/^line 1 .* title/),
      expect.stringMatching(/^line 5 .* totals/),
    ]);
  });

  it('count lines across any cut between chunks', async () => {
    const lines = Array.from({ length: 30_000 }, (_, index) => `0,${index},512,w,${index}`);
    await expect(read(`${lines.join('\r\n')}\r\n0,1`)).rejects.toThrow(/line 30001, .* has 2 columns/);
  });
});

describe('what is unclear', () => {
  it.each<[string, RegExp, Partial<TraceOptions>, unknown[]]>([
    [
      '0;8;1;1;1\n9000;16;1;1;0',
      /could be disksim or tencent.*--format/,
      { format: 'tencent' },
      ['write', 4096, 512, 0],
    ],
    [
      '0 0 8192 4096 0\n5000 0 0 512 1',
      /bytes or sectors.*--size-unit/,
      { units: { sizeBytes: 1, offsetBytes: 1 } },
      ['write', 8192, 4096, 0],
    ],
    [
      '0.25 0 16 8 0\n9000.5 0 0 8 1',
      /nanoseconds.*--time-unit/,
      { units: { timeNanos: 1e6 } },
      ['write', 8192, 4096, 0],
    ],
    ['0 0 16 8 0\n3 0 0 8 1', /nanoseconds.*--queue-depth/, { timed: false }, ['write', 8192, 4096, 0]],
    [
      '1.28166E+17,a,0,Write,512,512,0',
      /line 1.*lost its last digits.*--queue-depth/,
      { timed: false },
      ['write', 512, 512, 0],
    ],
  ])('is asked about: %j', async (content, question, answer, firstRow) => {
    await expect(read(content)).rejects.toThrow(question);
    expect((await rowsOf(content, answer))[0]).toEqual(firstRow);
  });
});

describe('bad input', () => {
  const good = '0,8,512,w,0\n';
  it.each<[string | Uint8Array, RegExp]>([
    ['', /holds no requests/],
    ['version,time,op,size,lbn\n', /holds no requests/],
    ['hello\nworld\n', /no format that afad knows.*"hello".*--format/],
    [`0,-8,512,w,0\n${good}`, /line 1, .*offset "-8" is negative/],
    [`0,8\n${good}`, /line 1, .*2 columns/],
    [`#N/A,8,512,w,0\n${good}`, /line 1, .*device "#N\/A" is not a number/],
    [`${good}0,8.5,512,w,0`, /line 2, .*not a whole number/],
    [`${good}0,8,,w,0`, /line 2, .*size is empty/],
    [`${good}0,8,512,constructor,0`, /line 2, .*none of r, w/],
    [`${good}0,8,"512,000",w,0`, /line 2, .*decimal mark or a thousands mark/],
    [`${good}0,99999999999999999,512,w,0`, /line 2, .*too large/],
    [`${good}0,8,2000000000,w,0`, /line 2, .*more than 1 GiB/],
    [`${good}0,8,512,w,99999999999`, /line 2, .*decades/],
    [`${good}Total,1\n${good}`, /line 2, /],
    [`${good}${'7'.repeat(200_000)}`, /line 2 is longer than 64 KiB/],
    [gzipSync(good.repeat(100)).subarray(0, 30), /gzip stream is cut short/],
    [Buffer.from('28b52ffd0000', 'hex'), /zstd/],
    [Buffer.from('0774616500', 'hex'), /blkparse/],
    [gzipSync(`${'\0'.repeat(257)}ustar`), /tar archive/],
  ])('is refused, case %#', (content, message) => expect(read(content)).rejects.toThrow(message));

  it('in another format than the one named fails at its first line', () =>
    expect(read(TABLES.disksim, { format: 'msr' })).rejects.toThrow(/line 1, read as msr/));
});

describe('devices and times', () => {
  const text = '0,a,0,Write,0,512,0\n20,a,1,Write,0,512,0\n10,b,1,Read,0,512,0\n60,A,0,Read,512,512,0';

  it('keeps devices apart, and time from going back', async () => {
    const { rows, summary } = await read(text);
    expect(rows.map((row) => [row[1], row[3]])).toEqual([
      [0, 0],
      [61 * MIB, 2],
      [23 * MIB, 2],
      [512, 6],
    ]);
    expect(summary).toMatchObject({ devices: 3, outOfOrder: 1, highestOffsetBytes: 1024 });
  });

  it('selects devices, and lists them for a wrong name', async () => {
    expect((await read(text, { devices: ['1'] })).summary).toMatchObject({ requests: 2, devices: 2 });
    expect(await rowsOf(text, { devices: ['b:1'] })).toEqual([['read', 0, 512, 0]]);
    expect(await rowsOf(TRACES.blkparse, { devices: ['8,0'] })).toEqual(ROWS);
    await expect(read(text, { devices: ['0', '7'] })).rejects.toThrow(
      /no device "7"; it has "a:0", "a:1", "b:1"/,
    );
  });

  it('loops one mean gap later, and counts one loop', async () => {
    const { rows, summary } = await read(text, {}, 2);
    expect(rows.map((row) => row[3])).toEqual([0, 2, 2, 6, 8, 10, 10, 14]);
    expect(summary.requests).toBe(4);
  });
});

it('reads the waits, trims and syncs of a version 2 iolog', async () => {
  const text =
    'fio version 2 iolog\nf add\nf open\nf trim 0 8192\nf wait 500 0\nf sync 4096 0\nf datasync 0 0\nf close\n';
  expect(await rowsOf(text)).toEqual([
    ['trim', 0, 8192, 0],
    ['flush', 0, 0, 500],
    ['flush', 0, 0, 500],
  ]);
});

it('takes each request of blkparse once, with its flushes and FUA, up to the summary', async () => {
  const events = [
    'A W 8 + 8 <- (8,1) 0',
    'Q W 8 + 8 [a]',
    'G W 8 + 8 [a]',
    'P N [a]',
    'm N cfq1 insert_request',
    'D W 8 + 8 [a]',
    'C W 8 + 8 [0]',
    'Q FWS [b]',
    'Q FWFS 16 + 1 [b]',
    'Q DS 0 + 64 [c]',
    'Q N 0 (00 ..) [d]',
    'Q R 36 (12 01) [d]',
  ];
  const text = (chosen: string[]) =>
    `${chosen.map((event) => `8,0 0 1 0.000001000 9 ${event}\n`).join('')}CPU0 (8,0):\n Reads Queued: 0, 0KiB\nSkips: 0 forward\n`;
  expect(await rowsOf(text(events))).toEqual([
    ['write', 4096, 4096, 0],
    ['flush', 0, 0, 0],
    ['flush', 0, 0, 0],
    ['write!', 8192, 512, 0],
    ['trim', 0, 32768, 0],
  ]);
  expect(await rowsOf(text(events.slice(5, 7)))).toEqual([['write', 4096, 4096, 0]]);
});
