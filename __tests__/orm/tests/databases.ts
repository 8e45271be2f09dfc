// Each library on a pool of 10, with the one line that tells memokit of its transactions.
// `query` uses the transaction that the caller is inside, in the way that the library's users do.
import { AsyncLocalStorage } from 'node:async_hooks';
import { EntityManager as MikroEntityManager, MikroORM } from '@mikro-orm/postgresql';
import { ClsPluginTransactional, TransactionHost } from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Global, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { PrismaPg } from '@prisma/adapter-pg';
import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import createKnex from 'knex';
import { Kysely, PostgresDialect, sql as kyselySql, TransactionBuilder } from 'kysely';
import { watchTransactions } from 'memokit';
import { ClsModule } from 'nestjs-cls';
import { Pool } from 'pg';
import { Sequelize } from 'sequelize';
import { DataSource, EntityManager } from 'typeorm';
import {
  addTransactionalDataSource,
  initializeTransactionalContext,
  runInTransaction,
} from 'typeorm-transactional';
import { PrismaClient } from './generated/client';
import { url } from './support';

const current = new AsyncLocalStorage();
const dataSource = () => new DataSource({ type: 'postgres', url, poolSize: 10 }).initialize();

export const openPrisma = () =>
  new PrismaClient({ adapter: new PrismaPg({ connectionString: url, max: 10 }) });
export const openKnex = () => createKnex({ client: 'pg', connection: url, pool: { min: 0, max: 10 } });
export const openKysely = () =>
  new Kysely({ dialect: new PostgresDialect({ pool: new Pool({ connectionString: url, max: 10 }) }) });
export const openPostgresJs = async () => (await import('postgres')).default(url, { max: 10, onnotice() {} });

export const databases = {
  async TypeORM() {
    const source = await dataSource();
    return {
      undo: watchTransactions(EntityManager.prototype, 'transaction'),
      query: (text) => (current.getStore() ?? source).query(text),
      transaction: (work) => source.transaction((manager) => current.run(manager, work)),
      close: () => source.destroy(),
    };
  },

  async '@nestjs-cls/transactional'() {
    const source = await dataSource();
    @Global()
    @Module({ providers: [{ provide: DataSource, useValue: source }], exports: [DataSource] })
    class DatabaseModule {}
    const plugins = [
      new ClsPluginTransactional({
        adapter: new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource }),
      }),
    ];
    @Module({ imports: [DatabaseModule, ClsModule.forRoot({ plugins })] })
    class AppModule {}
    const app = await NestFactory.createApplicationContext(AppModule, { logger: false, abortOnError: false });
    const host = app.get(TransactionHost);
    return {
      undo: watchTransactions(EntityManager.prototype, 'transaction'),
      query: (text) => host.tx.query(text),
      transaction: (work) => host.withTransaction(work),
      close: () => app.close().then(() => source.destroy()),
    };
  },

  async 'typeorm-transactional'() {
    initializeTransactionalContext();
    const source = addTransactionalDataSource(await dataSource());
    return {
      undo: watchTransactions(EntityManager.prototype, 'transaction'),
      query: (text) => source.query(text),
      transaction: (work) => runInTransaction(work),
      close: () => source.destroy(),
    };
  },

  async MikroORM() {
    const orm = await MikroORM.init({
      clientUrl: url,
      entities: [],
      discovery: { warnWhenNoEntities: false },
      pool: { max: 10 },
      allowGlobalContext: true,
    });
    return {
      undo: watchTransactions(MikroEntityManager.prototype, 'transactional'),
      query: (text) => orm.em.getContext().execute(text),
      transaction: (work) => orm.em.transactional(work),
      close: () => orm.close(),
    };
  },

  async Sequelize() {
    const sequelize = new Sequelize(url, { logging: false, pool: { max: 10 } });
    return {
      undo: watchTransactions(sequelize, 'transaction'),
      query: async (text) => (await sequelize.query(text, { transaction: current.getStore() }))[0],
      transaction: (work) => sequelize.transaction((transaction) => current.run(transaction, work)),
      close: () => sequelize.close(),
    };
  },

  async Drizzle() {
    const db = drizzle({ connection: { connectionString: url, max: 10 } });
    return {
      undo: watchTransactions(db, 'transaction'),
      query: async (text) => (await (current.getStore() ?? db).execute(sql.raw(text))).rows,
      transaction: (work) => db.transaction((transaction) => current.run(transaction, work)),
      close: () => db.$client.end(),
    };
  },

  async 'Prisma, through an extended client'() {
    const prisma = openPrisma();
    const extended = prisma.$extends({});
    return {
      undo: watchTransactions(prisma, '$transaction'),
      query: (text) => (current.getStore() ?? extended).$queryRawUnsafe(text),
      transaction: (work) => extended.$transaction((tx) => current.run(tx, async () => work())),
      close: () => prisma.$disconnect(),
    };
  },

  async Kysely() {
    const db = openKysely();
    return {
      undo: watchTransactions(TransactionBuilder.prototype, 'execute'),
      query: async (text) => (await kyselySql.raw(text).execute(current.getStore() ?? db)).rows,
      transaction: (work) => db.transaction().execute((trx) => current.run(trx, work)),
      close: () => db.destroy(),
    };
  },

  async knex() {
    const knex = openKnex();
    return {
      undo: watchTransactions(knex, 'transaction'),
      query: async (text) => (await (current.getStore() ?? knex).raw(text)).rows,
      transaction: (work) => knex.transaction((trx) => current.run(trx, work)),
      close: () => knex.destroy(),
    };
  },

  async 'postgres.js'() {
    const sql = await openPostgresJs();
    return {
      undo: watchTransactions(sql, 'begin'),
      query: (text) => (current.getStore() ?? sql).unsafe(text),
      transaction: (work) => sql.begin((tx) => current.run(tx, work)),
      close: () => sql.end(),
    };
  },
};
