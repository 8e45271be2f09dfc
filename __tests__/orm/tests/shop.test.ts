import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { test } from 'node:test';

for (const flags of [[], ['--redis']]) {
  test(`one command starts the shop, whose pages follow committed prices of their own tenant ${flags}`, async () => {
    const shop = spawn(process.execPath, ['scripts/run-shop.mjs', ...flags], {
      cwd: `${__dirname}/../../..`,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    try {
      const [url] = /http:\/\/[\d.:]+/.exec(await once(shop.stdout, 'data'));
      const ask = async (tenant, query) => {
        const headers = { 'x-tenant': tenant, 'content-type': 'application/json' };
        return (
          await fetch(`${url}/graphql`, { method: 'POST', headers, body: JSON.stringify({ query }) })
        ).json();
      };
      const relatedPrice = async (tenant) =>
        (await ask(tenant, '{ page(id: 1) { related { cents } } }')).data.page.related[0].cents;
      const change = (cents) =>
        ask('acme', `mutation { changePrice(id: 2, cents: ${cents}) { product { cents } } }`);

      assert.deepEqual([await relatedPrice('acme'), await relatedPrice('globex')], [1000, 1000]);
      assert.equal((await change(1500)).data.changePrice.product.cents, 1500);
      assert.match((await change(999_999)).errors[0].message, /100 times/);
      assert.deepEqual([await relatedPrice('acme'), await relatedPrice('globex')], [1500, 1000]);
      const rows = await (await fetch(`${url}/stats`)).json();
      assert.equal(rows.find(({ name }) => name === 'PagesService.page').hits, 1);
      assert.equal(rows.find(({ name }) => name === 'memokit')?.store, flags.length ? 'up' : undefined);
    } finally {
      if (shop.kill()) await once(shop, 'exit');
    }
  });
}
