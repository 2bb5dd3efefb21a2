import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { TypeOrmModule } from '@nestjs/typeorm';
import { BillingController } from './billing.controller';
import { options } from './data-source';
import { InvoicesService } from './invoices.service';
import { NumberingErrorFilter } from './numbering-error.filter';
import { TenantsService } from './tenants.service';

@Module({
  imports: [TypeOrmModule.forRoot(options)],
  controllers: [BillingController],
  providers: [InvoicesService, TenantsService],
})
class AppModule {}

async function main() {
  const app = await NestFactory.create<NestExpressApplication>(AppModule, { logger: ['error'] });
  app.useBodyParser('text', { type: 'text/csv', limit: '20mb' });
  app.useGlobalFilters(new NumberingErrorFilter(app.getHttpAdapter()));
  await app.listen(process.env.PORT ?? 3000, '127.0.0.1');
  console.log(await app.getUrl());
}

void main();
