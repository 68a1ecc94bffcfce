import { join } from 'node:path';
import ts from 'typescript';
import { expect, it } from 'vitest';
import { ROOT, startDaemon } from '../support/daemon.js';

it('serves the page and its files without the token, and nothing else of the disk', async () => {
  const daemon = await startDaemon(['--size', '4MiB'], { env: { AFAD_TOKEN: 'sesame' } });
  const page = await daemon.request('GET', '/');
  const policy = page.headers.get('content-security-policy');
  expect(policy).toMatch(/^default-src 'none';.*frame-ancestors 'none'/);
  expect(policy).not.toMatch(/unsafe|\*|:/);
  const linked = page.body.match(/(?<=(src|href)=")[^"]+/g);
  expect(linked).toContain('dashboard/uPlot.iife.min.js');
  for (const path of linked) expect((await daemon.request('GET', `/${path}`)).status, path).toBe(200);
  for (const name of ['types.d.ts', '..%2Froutes.js', '..%2F..%2F..%2Fpackage.json']) {
    const answer = await fetch(`${daemon.http}/dashboard/${name}`, {
      headers: { authorization: 'Bearer sesame' },
    });
    expect(answer.status, name).toBe(404);
  }
});

// Only the page's own files are judged: the sources behind its types are written for Node, not for the DOM.
it("the page's scripts agree with the API's types", () => {
  const folder = join(ROOT, 'daemon/web');
  const path = join(folder, 'jsconfig.json');
  const { config } = ts.readConfigFile(path, ts.sys.readFile);
  const { fileNames, options } = ts.parseJsonConfigFileContent(config, ts.sys, folder, undefined, path);
  expect(fileNames).toContain(join(folder, 'page/main.js'));
  const program = ts.createProgram(fileNames, { ...options, skipLibCheck: false });
  const faults = fileNames.flatMap((name) => program.getSemanticDiagnostics(program.getSourceFile(name)));
  expect(ts.formatDiagnostics(faults, ts.createCompilerHost(options))).toBe('');
});
