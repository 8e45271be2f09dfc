// One process of the shop: as it is for memokit, and with other services for the rest. It counts its queries.
import { subscribe } from 'node:diagnostics_channel';
import { requireFromShop } from '../../scripts/shop.mjs';
import { startProfile, stopProfile } from './cpu.mjs';

const [variant] = process.argv.slice(2);
const { Client, Pool } = requireFromShop('pg');
const { query } = Client.prototype;
let queries = 0;
Client.prototype.query = function (...args) {
  queries++;
  return query.apply(this, args);
};

// A shop is idle while the others have their turns, and must not have to connect anew for its own.
subscribe('http.server.request.start', ({ server }) => (server.keepAliveTimeout = 0));
const { connect } = Pool.prototype;
Pool.prototype.connect = function (...args) {
  this.options.idleTimeoutMillis = 0;
  return connect.apply(this, args);
};

async function startWith({ imports = [], inject = [], services }) {
  const [{ AppModule }, { ShopRepository }, { PagesService }, { PricesService }] = [
    'app.module',
    'shop.repository',
    'pages.service',
    'prices.service',
  ].map((name) => requireFromShop(`./${name}.js`));
  const providers = [
    { provide: PagesService, inject: [ShopRepository, ...inject], useFactory: services },
    { provide: PricesService, useExisting: PagesService },
  ];
  const app = await requireFromShop('@nestjs/core').NestFactory.create(
    { module: AppModule, imports, providers },
    { logger: ['warn', 'fatal'] },
  );
  await app.listen(0, '127.0.0.1');
  return app.getUrl();
}

const url = await (variant === 'memokit'
  ? requireFromShop('./main.js').main()
  : startWith(await import(`./${variant}.mjs`)));
queries = 0;
function usage() {
  const { user, system } = process.cpuUsage();
  return { queries, microseconds: user + system };
}
const answers = { usage, startProfile, stopProfile };
process.on('message', async (question) => process.send((await answers[question]()) ?? 'done'));
process.on('disconnect', () => process.exit());
process.send(url);
