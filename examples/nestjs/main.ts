import { Module, type OnApplicationBootstrap } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DataSource } from 'typeorm';
import { numbering } from 'typeorm-numbering';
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
class AppModule implements OnApplicationBootstrap {
  constructor(private readonly dataSource: DataSource) {}

  async onApplicationBootstrap() {
    const findings = await numbering(this.dataSource).check();
    if (findings.length > 0) throw new Error(findings.map(({ message }) => message).join('\n'));
  }
}

async function main() {
  const app = await NestFactory.create<NestExpressApplication>(AppModule, { logger: ['error'] });
  app.useBodyParser('text', { type: 'text/csv', limit: '20mb' });
  app.useGlobalFilters(new NumberingErrorFilter(app.getHttpAdapter()));
  await app.listen(process.env.PORT ?? 3000, '127.0.0.1');
  console.log(await app.getUrl());
}

void main();
