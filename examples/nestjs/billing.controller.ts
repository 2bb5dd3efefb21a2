import {
  Body,
  Controller,
  Delete,
  Get,
  Param,
  ParseIntPipe,
  Post,
  Put,
  Query,
} from '@nestjs/common';
import type { ScopeRule } from 'typeorm-numbering';
import { InvoicesService, type NewInvoice } from './invoices.service';
import { TenantsService, type SettingsForm } from './tenants.service';

// A real service would take the tenant from the signed-in user, and validate each body.
const TenantId = () => Param('tenantId', ParseIntPipe);
const Id = () => Param('id', ParseIntPipe);

@Controller('tenants/:tenantId')
export class BillingController {
  constructor(
    private readonly invoices: InvoicesService,
    private readonly tenants: TenantsService,
  ) {}

  @Post('invoices')
  add(@TenantId() tenantId: number, @Body() invoice: NewInvoice) {
    return this.invoices.add(tenantId, invoice);
  }

  @Get('invoices')
  list(
    @TenantId() tenantId: number,
    @Query('year', new ParseIntPipe({ optional: true })) year?: number,
  ) {
    return this.invoices.list(tenantId, year);
  }

  @Get('invoices/:number')
  find(@TenantId() tenantId: number, @Param('number') typed: string) {
    return this.invoices.find(tenantId, typed);
  }

  @Post('invoices/:number/void')
  void(@TenantId() tenantId: number, @Param('number') typed: string) {
    return this.invoices.void(tenantId, typed);
  }

  @Post('drafts/:id/issue')
  issue(@TenantId() tenantId: number, @Id() id: number, @Body('issuedOn') issuedOn: string) {
    return this.invoices.issue(tenantId, id, issuedOn);
  }

  @Put('drafts/:id/line-order')
  reorderLines(@TenantId() tenantId: number, @Id() id: number, @Body() order: number[]) {
    return this.invoices.reorderLines(tenantId, id, order);
  }

  @Post('import')
  importCsv(@TenantId() tenantId: number, @Body() csv: string) {
    return this.invoices.importCsv(tenantId, csv);
  }

  @Get('settings')
  readSettings(@TenantId() tenantId: number) {
    return this.tenants.readSettings(tenantId);
  }

  @Put('settings')
  saveSettings(@TenantId() tenantId: number, @Body() form: SettingsForm) {
    return this.tenants.saveSettings(tenantId, form);
  }

  @Post('settings/preview')
  preview(@TenantId() tenantId: number, @Body() rule: ScopeRule) {
    return this.tenants.preview(tenantId, rule);
  }

  @Delete()
  delete(@TenantId() tenantId: number) {
    return this.tenants.delete(tenantId);
  }
}
