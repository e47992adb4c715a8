// What is drawn on a chart beside its lines: shaded stretches, events, limits and samples.

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
export const font = (scale = 1) => `${11 * scale}px Inter, system-ui, sans-serif`;

/** Calls `draw` with pens that take the chart's own coordinates and stay within its plot. */
export function paint(plot, draw) {
  const { ctx } = plot;
  const { left, top, width, height } = plot.bbox;
  const ratio = devicePixelRatio;
  const px = (x) => plot.valToPos(x, "x", true);
  const py = (y) => plot.valToPos(y, "y", true);

  function line(points, tone, dash = []) {
    Object.assign(ctx, { strokeStyle: colour(tone), lineWidth: ratio });
    ctx.setLineDash(dash.map((length) => length * ratio));
    ctx.beginPath();
    for (const [x, y] of points) ctx.lineTo(x, y);
    ctx.stroke();
  }

  function write(text, x, y, textAlign) {
    Object.assign(ctx, { font: font(ratio), textAlign, textBaseline: "middle", lineJoin: "round" });
    Object.assign(ctx, {
      fillStyle: colour("quiet"),
      strokeStyle: colour("card"),
      lineWidth: 3 * ratio,
    });
    ctx.setLineDash([]);
    ctx.strokeText(text, x, y);
    ctx.fillText(text, x, y);
  }

  ctx.save();
  ctx.beginPath();
  ctx.rect(left - 6 * ratio, top - 8 * ratio, width + 12 * ratio, height + 14 * ratio);
  ctx.clip();
  draw({
    shade(from, to, tone) {
      const [start, end] = [Math.max(px(from), left), Math.min(px(to), left + width)];
      ctx.fillStyle = colour(tone);
      if (end >= start) ctx.fillRect(start, top, Math.max(end - start, ratio), height);
    },
    upright(x, tone, text) {
      line(
        [
          [px(x), top],
          [px(x), top + height],
        ],
        tone,
        [2, 3],
      );
      const side = px(x) < left + width / 2 ? 1 : -1;
      if (text) write(text, px(x) + 5 * side * ratio, top + 6 * ratio, side > 0 ? "left" : "right");
    },
    level(y, text, dash = [2, 3], tone = "quiet", row = 0) {
      if (py(y) < top - ratio || py(y) > top + height + ratio) return;
      line(
        [
          [left, py(y)],
          [left + width, py(y)],
        ],
        tone,
        dash,
      );
      write(text, left + (5 + 105 * row) * ratio, py(y) - 7 * ratio, "left");
    },
    /** `points` holds `[x, low, high]`. */
    band(points, tone) {
      ctx.beginPath();
      for (const [x, low] of points) ctx.lineTo(px(x), py(low));
      for (const [x, , high] of points.toReversed()) ctx.lineTo(px(x), py(high));
      Object.assign(ctx, { fillStyle: colour(tone), globalAlpha: 0.2 }).fill();
      ctx.globalAlpha = 1;
    },
    dot(x, y, tone, radius = 5.5) {
      Object.assign(ctx, {
        fillStyle: colour(tone),
        strokeStyle: colour("card"),
        lineWidth: 2 * ratio,
      });
      ctx.setLineDash([]);
      ctx.beginPath();
      ctx.arc(px(x), py(y), radius * ratio, 0, 2 * Math.PI);
      ctx.fill();
      ctx.stroke();
    },
  });
  ctx.restore();
}
