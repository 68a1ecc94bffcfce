import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { beforeAll, expect, it } from 'vitest';
import { findTool } from '../../scripts/debian-tools.js';
import { comparisonRows, type ReplayResult, replay, replayCsv, replayHtml } from '../../src/lab/index.js';
import { setupOf } from '../../src/lab/setup.js';
import { onCleanUp } from '../support/processes.js';
import { describeWith } from '../support/tools.js';
import { fileWith, MIB, mixedTrace, SIMPLE } from './support.js';

const AWKWARD_NAME = '=1+1,"</script><img src=x>';
let result: ReplayResult;

beforeAll(async () => {
  const setup = (engine: 'scalaafa' | 'stripe') =>
    setupOf({ engine, layout: '2+1', capacityBytes: 8 * MIB, profile: SIMPLE });
  result = await replay({
    path: fileWith(mixedTrace(900)),
    configurations: [
      { name: 'plain', ...setup('scalaafa') },
      { name: AWKWARD_NAME, ...setup('stripe') },
    ],
    devices: [],
    loops: 1,
    precondition: 'none',
    seed: 1,
  });
});

it('writes CSV whose names stay text, and whose columns hold what they say', () => {
  const [header, first, second] = replayCsv(result).split('\n');
  const row = Object.fromEntries(header.split(',').map((key, index) => [key, first.split(',')[index]]));
  const [{ latencyMicros, stats }] = result.runs;
  expect(row).toMatchObject({
    name: 'plain',
    requests: '900',
    writeP99Micros: String(latencyMicros.write.p99),
    writeAmplification: String(stats.flash.writeAmplification),
  });
  expect(second.startsWith(`"'=1+1,""</script><img src=x>",900,`)).toBe(true);
});

describeWith(['chromium'], 'the HTML report', () => {
  it('draws every chart, loads nothing, and shows names as text', async () => {
    const url = pathToFileURL(fileWith(replayHtml(result, AWKWARD_NAME), 'report.html')).href;
    const browser = await chromium.launch({ executablePath: findTool('chromium'), args: ['--disable-gpu'] });
    onCleanUp(() => browser.close());
    const page = await browser.newPage();
    const faults: string[] = [];
    page.on('pageerror', (error) => faults.push(error.message));
    page.on('console', (message) => faults.push(message.text()));
    page.on('request', (request) => request.url() === url || faults.push(request.url()));
    await page.goto(url, { timeout: 120_000 });

    expect(await page.locator('h1').textContent()).toBe(`Replay of ${AWKWARD_NAME}`);
    expect(await page.locator('.chart canvas').count()).toBe(4);
    expect(await page.locator('.u-legend').getByText(AWKWARD_NAME).count()).toBe(4);
    expect(await page.locator('.bar b').allTextContents()).toEqual(
      result.runs.map(({ stats }) => stats.flash.writeAmplification.toFixed(2)),
    );
    expect(await page.locator('.scroll tr > *').allTextContents()).toEqual(comparisonRows(result).flat());
    expect(await page.locator('img').count()).toBe(0);
    expect(faults).toEqual([]);
  });
});
