// Draws inside uPlot's axes. Its own series need one shared list of times, which loops and runs do not have.
import { bandEdges, stretchesOf } from "./curves.js";
import { colour, DASH } from "./look.js";

const DASHES = { line: [], dashed: DASH, dotted: [2, 3] };
const CORNERS = [[1, 0], [0, 1], [-1, 0], [0, -1]];
const MOST_EVENT_LINES = 30; // more would hide the curves, so they shrink to ticks

export function paint(plot, { curves, points, events }) {
  const { ctx, bbox } = plot;
  const pen = {
    ctx,
    px: uPlot.pxRatio,
    x: (hours) => plot.valToPos(hours, "x", true),
    y: (value) => Math.max(-1e5, Math.min(1e5, plot.valToPos(value, "y", true))), // a canvas drops far-off paths
  };
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  ctx.lineJoin = "round";
  ctx.setLineDash([]);
  eventLines(pen, events, bbox);
  const layers = [...curves.filter((curve) => curve.other), ...curves.filter((curve) => !curve.other)];
  for (const curve of layers) shade(pen, curve, stretchesOf(curve, "sd"), bandEdges, 0.18);
  for (const curve of layers) shade(pen, curve, stretchesOf(curve, "low"), ({ low, high }) => [low, high], 0.3, 0.45);
  for (const curve of layers) line(pen, curve);
  for (const point of points) diamond(pen, point);
  ctx.restore();
}

function eventLines({ ctx, px, x }, events, { top, height }) {
  const urgentLast = [...events].sort((one, other) => other.rank - one.rank);
  const columns = new Map(urgentLast.map((event) => [Math.round(x(event.time_h)), event.pen]));
  const few = columns.size <= MOST_EVENT_LINES;
  for (const [column, name] of columns) {
    ctx.fillStyle = colour(name);
    ctx.globalAlpha = name === "muted" ? 0.3 : 0.8;
    ctx.fillRect(column, top, px, few ? height : 5 * px);
  }
}

/** The outline keeps a spike of one slice visible, which has hardly any area. */
function shade({ ctx, px, x, y }, curve, stretches, edgesOf, opacity, outlineOpacity = 0) {
  ctx.fillStyle = ctx.strokeStyle = colour(curve.pen);
  ctx.lineWidth = px;
  ctx.beginPath();
  for (const stretch of stretches) {
    const corners = stretch.map((slice) => [x(slice.time_h), ...edgesOf(slice).map(y)]);
    const thinnest = (curve.shape === "line" ? 0.5 : 4) * px; // or it would fill in the dashes
    if (corners.every(([, low, high]) => low - high < thinnest)) continue;
    ctx.moveTo(corners[0][0], corners[0][1]);
    for (const [across, , high] of corners) ctx.lineTo(across, high);
    for (const [across, low] of corners.reverse()) ctx.lineTo(across, low);
  }
  ctx.globalAlpha = opacity;
  ctx.fill();
  ctx.globalAlpha = curve.shape === "line" ? outlineOpacity : outlineOpacity / 2;
  ctx.stroke();
}

function line({ ctx, px, x, y }, curve) {
  ctx.globalAlpha = 1;
  ctx.fillStyle = ctx.strokeStyle = colour(curve.pen);
  ctx.lineWidth = (curve.shape === "dashed" ? 2 : 1.5) * px;
  ctx.setLineDash(DASHES[curve.shape].map((length) => length * px));
  ctx.beginPath();
  for (const [first, ...rest] of stretchesOf(curve, "mean")) {
    if (!rest.length) ctx.fillRect(x(first.time_h) - 1.5 * px, y(first.mean) - 1.5 * px, 3 * px, 3 * px);
    ctx.moveTo(x(first.time_h), y(first.mean));
    let level = first.mean;
    for (const { time_h, mean } of rest) {
      if (curve.held) ctx.lineTo(x(time_h), y(level));
      ctx.lineTo(x(time_h), y((level = mean)));
    }
  }
  ctx.stroke();
  ctx.setLineDash([]);
}

function diamond({ ctx, px, x, y }, point) {
  const [across, up, radius] = [x(point.time_h), y(point.signal_value), 7 * px];
  Object.assign(ctx, { globalAlpha: 1, fillStyle: colour("text"), strokeStyle: colour("panel"), lineWidth: 1.5 * px });
  ctx.beginPath();
  for (const [right, down] of CORNERS) ctx.lineTo(across + right * radius, up + down * radius);
  ctx.closePath();
  ctx.fill();
  ctx.stroke();
}
