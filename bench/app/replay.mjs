// Sends a trace to the shop's processes, and judges their answers by the database's history.
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { requireFromShop } from '../../scripts/shop.mjs';
import { seeded } from '../random.mjs';

const CLIENTS = Number(process.env.CLIENTS ?? 16);
if (!Number.isInteger(CLIENTS) || CLIENTS < 1)
  throw new Error(`CLIENTS is "${process.env.CLIENTS}". Set it to a whole number from 1, or leave it unset.`);

const WRITE_SHARE = 0.02;
const ROLLBACK_SHARE = 0.2;
const FIELDS = '{ product { tenant id cents version } seller { name } related { tenant id cents version } }';
const READ = `query ($id: Int!) { page(id: $id) ${FIELDS} }`;
const WRITE = `mutation ($id: Int!, $cents: Int!) { page: changePrice(id: $id, cents: $cents) ${FIELDS} }`;

/** The same for every variant. Each price is new, and one that is far too high is rolled back. */
export function requestsFor(ids) {
  const { TENANTS } = requireFromShop('./seed.js');
  const random = seeded(1);
  return ids.map((id, i) => {
    const [tenant, server, writes, rollsBack] = [
      TENANTS[Number(random() < 0.5)],
      Number(random() < 0.5),
      random() < WRITE_SHARE,
      random() < ROLLBACK_SHARE,
    ];
    return { id, tenant, server, cents: writes ? (rollsBack ? 1e8 + i : 1001 + (i % 90_000)) : undefined };
  });
}

export async function replay(requests, urls, agent) {
  const send = ({ id, cents, tenant, server }) =>
    new Promise((resolve, reject) => {
      const options = {
        method: 'POST',
        agent,
        headers: { 'content-type': 'application/json', 'x-tenant': tenant },
      };
      request(`${urls[server]}/graphql`, options, (response) => resolve(json(response)))
        .on('error', reject)
        .end(JSON.stringify({ query: cents ? WRITE : READ, variables: { id, cents } }));
    });
  const answers = [];
  const waiting = requests.values();
  const client = async () => {
    for (const each of waiting) {
      const sentAt = performance.now();
      const { data } = await send(each);
      answers.push({ ...each, page: data?.page, sentAt, answeredAt: performance.now() });
    }
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));
  return answers;
}

/**
 * The answers that failed, or show another tenant's product, a price that was never committed, or one that an
 * acknowledged write had replaced. Each comes with how long before its request the other process acknowledged that,
 * and otherwise with Infinity.
 */
export function faultyAnswers(answers, priceChanges) {
  const { FIRST_PRICE } = requireFromShop('./seed.js');
  const committed = new Map(
    priceChanges.map(({ tenant, productId, version, cents }) => [`${tenant} ${productId} ${version}`, cents]),
  );
  const writes = new Map();
  for (const { tenant, id, cents, page, server, answeredAt } of answers)
    if (cents && page)
      writes.set(`${tenant} ${id}`, [
        ...(writes.get(`${tenant} ${id}`) ?? []),
        { version: page.product.version, server, answeredAt },
      ]);
  const lagsOf = (answer, { tenant, id, version, cents }) => {
    const isReal = cents === (version ? committed.get(`${tenant} ${id} ${version}`) : FIRST_PRICE);
    if (tenant !== answer.tenant || !isReal) return [Infinity];
    const later = (writes.get(`${tenant} ${id}`) ?? []).filter((write) => write.version > version);
    return later.map(({ server, answeredAt }) =>
      server === answer.server && answeredAt < answer.sentAt ? Infinity : answer.sentAt - answeredAt,
    );
  };
  const lagOf = ({ page, cents, ...answer }) => {
    if (!page) return cents >= 1e8 ? 0 : Infinity;
    return Math.max(0, ...[page.product, ...page.related].flatMap((product) => lagsOf(answer, product)));
  };
  return new Map(answers.map((answer) => [answer, lagOf(answer)]).filter(([, lag]) => lag > 0));
}
