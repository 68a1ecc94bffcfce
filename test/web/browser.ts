import { type Browser, chromium, type Page } from 'playwright-core';
import { afterAll, beforeAll, expect } from 'vitest';
import { findTool } from '../../scripts/debian-tools.js';
import { type Daemon, onCleanUp } from '../support/daemon.js';

const PATIENCE_MS = 90_000;

/** Call it in a suite. A test fails if its page throws, breaks its policy or asks another host for anything. */
export function useBrowser(): (daemon: Daemon, width?: number) => Promise<Page> {
  let browser: Browser;
  beforeAll(async () => {
    browser = await chromium.launch({
      executablePath: findTool('chromium'),
      args: ['--disable-gpu', '--disable-quic'],
    });
  });
  afterAll(() => browser?.close());

  return async (daemon, width = 1280) => {
    const page = await browser.newPage({ viewport: { width, height: 900 }, reducedMotion: 'reduce' });
    const faults: string[] = [];
    page.setDefaultTimeout(PATIENCE_MS);
    page.on('pageerror', (error) => faults.push(String(error.stack)));
    page.on('console', (message) => {
      // Refusals and a daemon that is gone are among the things tested.
      if (!/^Failed to load resource: (net::|.*status of (401|409|503))/.test(message.text()))
        faults.push(message.text());
    });
    const origin = daemon.http;
    page.on('request', (request) => {
      if (!request.url().startsWith(`${origin}/`)) faults.push(`asked for ${request.url()}`);
    });
    onCleanUp(async () => {
      await page.close();
      expect(faults).toEqual([]);
    });
    await page.goto(origin);
    return page;
  };
}

/** Use as `await textOf(page, '#jobs').toMatch(...)`: it looks again until that holds. */
export function textOf(page: Page, selector: string) {
  const read = async () => (await page.locator(selector).allInnerTexts()).join('\n').replace(/\s+/g, ' ');
  return expect.poll(read, { timeout: PATIENCE_MS, interval: 100 });
}

/** Presses a button, and then the dialog's button of the given name. */
export async function press(page: Page, button: string, answer = button): Promise<void> {
  await page.getByRole('button', { name: button, exact: true }).click();
  await page.getByRole('dialog').getByRole('button', { name: answer, exact: true }).click();
}

/** Edits the daemon's real answers to a path, for states that are hard to bring about. */
export async function editAnswers(page: Page, path: string, edit: (answer: any) => void): Promise<void> {
  await page.route(`**${path}`, async (route) => {
    const json = await (await fetch(route.request().url())).json();
    edit(json);
    await route.fulfill({ json });
  });
  onCleanUp(() => page.unrouteAll({ behavior: 'ignoreErrors' }));
}
