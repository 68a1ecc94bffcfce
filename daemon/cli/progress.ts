const BAR_WIDTH = 30;
const REDRAW_MS = 100;
const LINE_INTERVAL_MS = 5000;
const ERASE_LINE = '\r\x1b[K';

type Stream = Pick<NodeJS.WriteStream, 'isTTY' | 'columns' | 'write'>;

function clock(ms: number): string {
  const seconds = Math.round(ms / 1000);
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`;
}

/** A bar on a terminal; in a log, one line every few seconds. */
export class ProgressBar {
  readonly #startedMs: number;
  #shownMs: number;

  constructor(
    private readonly label: string,
    private readonly stream: Stream = process.stderr,
    private readonly nowMs = () => performance.now(),
  ) {
    this.#startedMs = nowMs();
    this.#shownMs = stream.isTTY ? -Infinity : this.#startedMs;
  }

  update(fraction: number): void {
    const { stream, label } = this;
    const now = this.nowMs();
    if (now - this.#shownMs < (stream.isTTY ? REDRAW_MS : LINE_INTERVAL_MS)) return;
    this.#shownMs = now;
    const elapsedMs = now - this.#startedMs;
    const left =
      fraction > 0 && elapsedMs > 1000 ? `, ${clock((elapsedMs * (1 - fraction)) / fraction)} left` : '';
    const figures = `${Math.floor(fraction * 100)}%${left}`;
    if (!stream.isTTY) {
      stream.write(`${label}: ${figures}\n`);
      return;
    }
    const bar = '#'.repeat(Math.floor(fraction * BAR_WIDTH)).padEnd(BAR_WIDTH, '-');
    // A line that wraps cannot be erased.
    stream.write(ERASE_LINE + `${label} [${bar}] ${figures}`.slice(0, (stream.columns || 80) - 1));
  }

  end(): void {
    if (this.stream.isTTY) this.stream.write(ERASE_LINE);
  }
}
