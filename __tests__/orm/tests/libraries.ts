// The objects that real libraries make, and the lines of docs/classes.md that teach memokit about them.
import { Temporal } from '@js-temporal/polyfill';
import { EntitySchema, MikroORM, wrap } from '@mikro-orm/postgresql';
import { Exclude, instanceToPlain } from 'class-transformer';
import dayjs from 'dayjs';
import Decimal from 'decimal.js';
import { DateTime } from 'luxon';
import { registerClass } from 'memokit';
import mongoose from 'mongoose';
import { Pool } from 'pg';
import { DataTypes, Sequelize } from 'sequelize';
import { Column, DataSource, Entity, FindOperator, In, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { url } from './support';

const { ObjectId } = mongoose.Types;
const HEX = '65a1b2c3d4e5f60718293a4b';

@Entity('writers')
export class Writer {
  @PrimaryColumn('int') id;
  @Column('text') name;
  @Exclude() @Column('text') password;
  @OneToMany(() => Story, (story) => story.writer) stories;
  greet() {
    return `Hello, ${this.name}`;
  }
}

@Entity('stories')
export class Story {
  @PrimaryColumn('int') id;
  @Column('timestamptz') at;
  @ManyToOne(() => Writer, (writer) => writer.stories) writer;
}

class Search {
  page = 2;
  get offset() {
    return this.page * 20;
  }
}

export async function openLibraries() {
  const dataSource = await new DataSource({
    type: 'postgres',
    url,
    entities: [Writer, Story],
    synchronize: true,
  }).initialize();
  await dataSource.manager.save(Writer, [
    { id: 1, name: 'Ada', password: 'secret' },
    { id: 2, name: 'Grace', password: 'other' },
  ]);
  await dataSource.manager.save(Story, { id: 1, at: new Date(5000), writer: { id: 1 } });
  const pool = new Pool({ connectionString: url });
  const sequelize = new Sequelize(url, { logging: false });
  const Account = sequelize.define(
    'Account',
    { name: DataTypes.TEXT },
    { tableName: 'writers', timestamps: false },
  );
  class Member {}
  const schema = new EntitySchema({
    class: Member,
    tableName: 'writers',
    properties: { id: { type: 'number', primary: true }, name: { type: 'string' } },
  });
  const orm = await MikroORM.init({ clientUrl: url, entities: [schema] });
  const Note = mongoose.model('Note', new mongoose.Schema({ text: String }));
  const interval = async () => (await pool.query("SELECT interval '1 day' AS span")).rows[0].span;
  const PostgresInterval = (await interval()).constructor;
  const writer = () =>
    dataSource.manager.findOne(Writer, { where: { id: 1 }, relations: { stories: { writer: true } } });

  function register() {
    for (const { target } of dataSource.entityMetadatas) registerClass(target);
    registerClass(FindOperator);
    registerClass(Search);
    registerClass(PostgresInterval);
    registerClass(ObjectId, { encode: String, decode: (hex) => new ObjectId(hex) });
    registerClass(Decimal, { encode: (decimal) => decimal.valueOf(), decode: (text) => new Decimal(text) });
    registerClass(dayjs, { name: 'dayjs', encode: (day) => day.valueOf(), decode: (ms) => dayjs(ms) });
    registerClass(DateTime, {
      encode: (time) => [time.toMillis(), time.zoneName],
      decode: ([ms, zone]) => DateTime.fromMillis(ms, { zone }),
    });
    registerClass(Temporal.PlainDate, { encode: String, decode: (text) => Temporal.PlainDate.from(text) });
    registerClass(Account, {
      encode: (row) => row.get({ plain: true }),
      decode: (values) => Account.build(values, { isNewRecord: false, raw: true }),
    });
    registerClass(Note, {
      name: 'Note',
      encode: (note) => note.toObject(),
      decode: (fields) => Note.hydrate(fields),
    });
  }

  /** How to make a result, what a caller can see of it, and what the report asks for while its class is not registered. */
  const results = {
    'a TypeORM entity with relations': [
      writer,
      (found) => [
        found.greet(),
        found.stories[0].writer.greet(),
        +found.stories[0].at,
        instanceToPlain(found).password,
      ],
      'registerClass(Writer)',
    ],
    'a TypeORM miss': [() => dataSource.manager.findOneBy(Writer, { id: 9 }), (found) => found],
    'a Sequelize model': [
      () => Account.findByPk(1),
      (row) => [row.name, row.toJSON(), row.changed(), row.isNewRecord],
      'registerClass(Account',
    ],
    'a MikroORM entity as plain data': [
      async () => wrap(await orm.em.fork().findOne(Member, 1)).toObject(),
      (row) => row,
    ],
    'a Mongoose document': [
      () => Note.hydrate({ _id: HEX, text: 'hi' }),
      (note) => [note.text, note.id, note.isNew, note instanceof Note],
      '{ encode, decode }',
    ],
    'a lean row with an ObjectId': [
      () => ({ _id: new ObjectId(HEX) }),
      ({ _id }) => [_id.toHexString(), _id.equals(HEX)],
      '`_id` is an instance of ObjectId',
    ],
    'a pg row': [
      async () => (await pool.query("SELECT 1 AS n, 'x'::bytea AS bytes, to_timestamp(5) AS at")).rows,
      ([row]) => [row.n, row.bytes.toString(), +row.at],
    ],
    'a pg interval': [interval, (span) => span.toISOString(), 'registerClass(PostgresInterval)'],
    'a row with a Decimal': [
      () => ({ price: new Decimal('0.1') }),
      ({ price }) => price.plus('0.2').toString(),
      'registerClass(Decimal, { encode, decode })',
    ],
    'a dayjs date': [() => dayjs(5000), (day) => day.add(1, 'day').toISOString(), 'a minified class'],
    'a luxon date': [
      () => DateTime.fromMillis(5000, { zone: 'Asia/Tokyo' }),
      (time) => time.plus({ days: 1 }).toISO(),
      'registerClass(DateTime',
    ],
    'a Temporal date': [
      () => Temporal.PlainDate.from('2020-01-31'),
      (date) => date.add({ months: 1 }).toString(),
      'encode, decode })',
    ],
  };

  /** How to make an argument from 0 or 1, and what the report asks for if it needs a line. */
  const args = {
    'an ObjectId': [(n) => new ObjectId(HEX.slice(0, -1) + n)],
    'a Temporal date and time': [
      (n) => Temporal.ZonedDateTime.from(`2020-01-01T00:00[${['UTC', 'Europe/London'][n]}]`),
    ],
    'a Temporal duration': [(n) => Temporal.Duration.from([{ seconds: 1 }, { milliseconds: 1000 }][n])],
    "TypeORM's order": [
      (n) => ({
        order: [
          { id: 'ASC', name: 'DESC' },
          { name: 'DESC', id: 'ASC' },
        ][n],
      }),
    ],
    'In([1, n])': [(n) => ({ where: { id: In([1, n]) } }), 'registerClass(FindOperator)'],
    'a Decimal': [(n) => new Decimal(n), 'registerClass(Decimal, { encode, decode })'],
    'a DTO with a getter': [(n) => Object.assign(new Search(), { page: n }), 'registerClass(Search)'],
    'a dayjs date': [(n) => dayjs(n), 'a minified class'],
    'a luxon date': [(n) => DateTime.fromMillis(n), 'registerClass(DateTime'],
  };

  const close = () => Promise.all([dataSource.destroy(), pool.end(), sequelize.close(), orm.close()]);
  return { register, results, args, writer, dataSource, orm, Member, close };
}
