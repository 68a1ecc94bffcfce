/** @import { Sample } from './types.js' */
import { byId, themeColor } from './dom.js';
import { byteRate, clock, compact, duration } from './format.js';
import { perSecond, secondsOf } from './history.js';

/**
 * @typedef {{ label: string, color: string, dash?: number[], value: (sample: Sample) => number | null }} Line
 * @typedef {{ id: string, format: (value: number) => string, lines: Line[], scale: uPlot.Scale, axis?: uPlot.Axis }} Chart
 */

const HEIGHT = 140;
const FONT = '11px Inter, system-ui, sans-serif';
/** Samples further apart than their interval and this were taken by different runs of the daemon. */
const GAP_SECONDS = 0.5;
const POWERS_OF_TWO = Array.from({ length: 50 }, (_, power) => 2 ** power);

/** @type {(label: string, color: string, counter: Exclude<keyof Sample['host'], 'latencyMicros'>) => Line} */
const rate = (label, color, counter) => ({
  label,
  color,
  value: (sample) => perSecond([sample], ({ host }) => host[counter]),
});

/** @type {(operation: 'read' | 'write', percentile: 'p50' | 'p99') => Line} */
const latency = (operation, percentile) => ({
  label: `${operation} ${percentile}`,
  color: operation,
  dash: percentile === 'p99' ? [4, 3] : undefined,
  // An interval without such requests reports 0.
  value: ({ host }) => host.latencyMicros[operation][percentile] || null,
});

/** @type {(leastTop: number) => uPlot.Scale} */
const fromZero = (leastTop) => ({ range: (_plot, _min, max) => [0, Math.max(leastTop, 1.1 * (max ?? 0))] });

/** @type {Chart[]} */
const CHARTS = [
  {
    id: 'throughput',
    format: byteRate,
    lines: [rate('read', 'read', 'readBytes'), rate('write', 'write', 'writeBytes')],
    scale: fromZero(2 ** 20),
    axis: { incrs: POWERS_OF_TWO, size: 72 },
  },
  {
    id: 'iops',
    format: compact,
    lines: [
      rate('read', 'read', 'reads'),
      rate('write', 'write', 'writes'),
      rate('flush', 'muted', 'flushes'),
    ],
    scale: fromZero(10),
  },
  {
    id: 'latency',
    format: duration,
    lines: [latency('read', 'p50'), latency('write', 'p50'), latency('read', 'p99'), latency('write', 'p99')],
    scale: {
      distr: 3,
      range: (_plot, min, max) => [
        10 ** Math.floor(Math.log10(min ?? 10)),
        10 ** Math.floor(Math.log10(max ?? 100) + 1),
      ],
    },
    axis: {
      splits: (_plot, _axis, min, max) =>
        Array.from({ length: Math.round(Math.log10(max / min)) + 1 }, (_, power) => min * 10 ** power),
      filter: (_plot, splits) => splits,
    },
  },
];

/** @type {(plot: uPlot) => void} */
function showNewestUnlessPointedAt(plot) {
  if ((plot.cursor.left ?? -1) < 0 && plot.data[0].length > 0)
    plot.setLegend({ idx: plot.data[0].length - 1 }, false);
}

/** @type {(chart: Chart) => uPlot} */
function createPlot({ id, format, lines, scale, axis }) {
  const holder = byId(id);
  /** @type {uPlot.Axis} */
  const axisStyle = {
    font: FONT,
    stroke: () => themeColor('muted'),
    grid: { stroke: () => themeColor('line'), width: 1 },
    ticks: { show: false },
  };
  /** @type {uPlot.Options} */
  const options = {
    width: holder.clientWidth,
    height: HEIGHT,
    padding: [8, 24, 0, 0],
    cursor: { y: false, drag: { x: false, y: false }, sync: { key: 'time' } },
    legend: {
      markers: { fill: 'none', dash: (_plot, series) => (lines[series - 1]?.dash ? 'dotted' : 'solid') },
    },
    scales: { x: { auto: false }, y: scale },
    axes: [
      {
        ...axisStyle,
        size: 22,
        space: 80,
        values: (_plot, times) => times.map((time) => clock(time * 1000).slice(-8)),
      },
      { ...axisStyle, size: 54, space: 24, values: (_plot, values) => values.map(format), ...axis },
    ],
    series: [
      {},
      ...lines.map(
        /** @returns {uPlot.Series} */
        ({ label, color, dash }) => ({
          label,
          dash,
          width: 1.5,
          stroke: () => themeColor(color),
          fill: scale.distr ? undefined : () => `${themeColor(color)}1c`,
          // A lone sample has no line to show it.
          points: { show: Boolean(scale.distr), size: 2.5, width: 0, fill: () => themeColor(color) },
          value: (_plot, value) => (value === null ? '–' : format(value)),
        }),
      ),
    ],
    hooks: { setCursor: [showNewestUnlessPointedAt], draw: [showNewestUnlessPointedAt] },
  };
  const plot = new uPlot(options, [[], ...lines.map(() => [])], holder);
  new ResizeObserver(() => {
    if (holder.clientWidth > 0) plot.setSize({ width: holder.clientWidth, height: HEIGHT });
  }).observe(holder);
  return plot;
}

/**
 * A point without a sample breaks the lines where the daemon was not running.
 * @type {(samples: Sample[]) => { seconds: number, sample?: Sample }[]}
 */
function withGaps(samples) {
  return samples.flatMap((sample, index) => {
    const point = { seconds: secondsOf(sample), sample };
    const start = point.seconds - sample.intervalMs / 1000;
    return index > 0 && start - secondsOf(samples[index - 1]) > GAP_SECONDS
      ? [{ seconds: start }, point]
      : [point];
  });
}

/** @type {uPlot[] | undefined} */
let plots;

/** @type {(samples: Sample[], spanSeconds: number) => void} */
export function showCharts(samples, spanSeconds) {
  // Not before now, as a hidden panel has no width.
  plots ??= CHARTS.map(createPlot);
  const points = withGaps(samples);
  const times = points.map(({ seconds }) => seconds);
  const end = times.at(-1) ?? Date.now() / 1000;
  for (const [index, plot] of plots.entries()) {
    const columns = CHARTS[index].lines.map(({ value }) =>
      points.map(({ sample }) => (sample ? value(sample) : null)),
    );
    plot.batch(() => {
      plot.setData([times, ...columns], false);
      plot.setScale('x', { min: end - spanSeconds, max: end });
    });
  }
}
