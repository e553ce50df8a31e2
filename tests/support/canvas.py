"""Reading back what a page has drawn."""

import asyncio

_HAS_COLOUR = """([selector, name, box]) => {
  const canvas = document.querySelector(selector);
  if (!canvas?.width || !canvas.height) return false;
  const hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
  const wanted = hex.match(/\\w\\w/g).map((pair) => parseInt(pair, 16));
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const { data } = copy.getImageData(...(box ?? [0, 0, canvas.width, canvas.height]));
  for (let i = 0; i < data.length; i += 4) {
    if (data[i + 3] > 100 && wanted.every((v, k) => Math.abs(data[i + k] - v) < 25)) return true;
  }
  return false;
}"""


async def has_colour(page, selector, name, box=None):
    """Whether a canvas, or its box (x, y, width, height), shows the theme's named colour."""
    return await page.evaluate(_HAS_COLOUR, [selector, name, box])


async def until_colour(page, selector, name, box=None):
    async with asyncio.timeout(30):
        while not await has_colour(page, selector, name, box):
            await page.wait_for_timeout(50)
