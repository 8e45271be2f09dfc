const ROW = 30;
const LEFT = 330;
const UNIT = 130;

/** Bars of our time over the fastest peer's, with a tick at each target. */
export function chart(results) {
  const height = 70 + results.length * ROW;
  const width = LEFT + UNIT * Math.max(...results.map(({ ratio }) => ratio), 1.25) + 60;
  const bars = results.map(({ name, ratio, target }, i) => {
    const y = 50 + i * ROW;
    const colour = target === undefined ? '#8c959f' : ratio <= target ? '#2a7ab9' : '#d9822b';
    const tick =
      target === undefined
        ? ''
        : `<path d="M${LEFT + target * UNIT} ${y - 3}v24" stroke="#000" stroke-width="2"/>`;
    return `<text x="${LEFT - 8}" y="${y + 14}" text-anchor="end">${name}</text>
<rect x="${LEFT}" y="${y}" width="${Math.round(ratio * UNIT)}" height="18" fill="${colour}"/>${tick}
<text x="${Math.round(LEFT + Math.max(ratio, target ?? 0) * UNIT + 6)}" y="${y + 14}">${ratio.toFixed(2)}</text>`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${Math.round(width)}" height="${height}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="#fff"/>
<text x="12" y="22" font-size="14" font-weight="bold">memokit's time over the fastest peer's (shorter is better)</text>
<text x="12" y="${height - 10}">Dashed line: as fast as the peer. Black tick: the target. Blue: met. Orange: missed.</text>
<path d="M${LEFT + UNIT} 40V${height - 24}" stroke="#999" stroke-dasharray="4"/>
${bars.join('\n')}
</svg>
`;
}
