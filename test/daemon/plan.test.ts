import { afterEach, expect, it, vi } from 'vitest';
import { main } from '../../daemon/cli/main.js';

afterEach(() => vi.restoreAllMocks());

async function plan(line: string) {
  let output = '';
  for (const stream of [process.stdout, process.stderr]) {
    vi.spyOn(stream, 'write').mockImplementation((text) => {
      output += text;
      return true;
    });
    vi.spyOn(stream, 'on').mockReturnThis();
  }
  const code = await main(['plan', ...line.split(' ')]);
  vi.restoreAllMocks();
  return { code, output };
}

it("sizes the paper's examples", async () => {
  const { output } = await plan('--bandwidth 10GB/s --drive-bandwidth 2.5GB/s --json');
  expect(JSON.parse(output)).toMatchObject({ drivesPerGroup: 4, layout: '8+1' });
  const times = '--read-micros 15.6 --write-micros 19.5 --erase-micros 4000 --segment-utilization 33%';
  expect((await plan(`--bandwidth 400MB/s --parity 0 ${times}`)).output).toMatch(
    /3\.08.*--groups 4 --layout 2\+0/s,
  );
});

it.each(['25Gbit/s', '25Gbps', '3125mb/s', '3.125GB'])('reads %s as a rate', async (rate) => {
  const { output } = await plan(`--bandwidth ${rate} --drive-bandwidth 125MB/s --json`);
  expect(JSON.parse(output).drivesPerGroup).toBe(25);
});

it.each([
  ['--bandwidth 10Gb/s', /10GB\/s.*25Gbit\/s/],
  ['--bandwidth 1000', /with its unit/],
  ['--bandwidth 1GB/s --utilization 60', /0\.6 or 60%/],
  ['--bandwidth 1GB/s --write-micros 0', /--write-micros cannot be "0"/],
  ['--bandwidth 1GB/s --profile nope', /expected one of default/],
  ['--bandwidth 1GB/s --set drive.channels=0', /drive\.channels/],
  ['--utilization 60%', /--bandwidth/],
])('refuses %s', async (line, message) => {
  expect(await plan(line)).toEqual({ code: 2, output: expect.stringMatching(message) });
});
