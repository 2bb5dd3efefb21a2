import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { withNumbering } from 'typeorm-numbering';
import { afterThisTest, emptyDatabase } from './database';

export async function nestApplication(...imports) {
  @Module({ imports })
  class AppModule {}
  const app = await NestFactory.createApplicationContext(AppModule, {
    logger: false,
    abortOnError: false,
  });
  afterThisTest(() => app.close());
  return app;
}

export const nestOptions = async () =>
  withNumbering(
    { ...(await emptyDatabase()), autoLoadEntities: true, synchronize: true, retryAttempts: 0 },
    { startAt: 10 },
  );
