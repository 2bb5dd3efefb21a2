import {
  BadRequestException,
  ConflictException,
  Injectable,
  NotFoundException,
} from '@nestjs/common';
import { parse } from 'csv-parse/sync';
import { Between, DataSource, IsNull, Not } from 'typeorm';
import { numbering } from 'typeorm-numbering';
import { Invoice, Line } from './entities';

export interface NewInvoice {
  customer: string;
  issuedOn?: string;
  number?: string;
  items?: string[];
}

@Injectable()
export class InvoicesService {
  constructor(private readonly dataSource: DataSource) {}

  private get invoices() {
    return this.dataSource.getRepository(Invoice);
  }

  private get series() {
    return numbering(this.dataSource).series(Invoice, 'number');
  }

  add(tenantId: number, { customer, issuedOn, number, items = [] }: NewInvoice) {
    const lines = items.map((item) => ({ item }));
    return this.invoices.save({ tenantId, customer, issuedOn, number, lines });
  }

  async issue(tenantId: number, id: number, issuedOn: string) {
    const invoice = await this.load({ tenantId, id });
    if (invoice.number) throw new ConflictException('This invoice is issued already.');
    return this.invoices.save({ id, issuedOn });
  }

  /** INV-9 comes before INV-10. A tenant whose numbers start again each year asks for one year. */
  list(tenantId: number, year?: number) {
    const inYear = year && { issuedOn: Between(`${year}-01-01`, `${year}-12-31`) };
    return this.invoices.find({
      where: { tenantId, number: Not(IsNull()), ...inYear },
      order: { serial: 'ASC' },
    });
  }

  async find(tenantId: number, typed: string) {
    const parsed = await this.series.parse(typed, { tenantId });
    if (!parsed) throw new NotFoundException();
    return this.load({ tenantId, number: parsed.number });
  }

  /** The row stays, so that its number leaves no gap. */
  async void(tenantId: number, typed: string) {
    const { id } = await this.find(tenantId, typed);
    await this.invoices.update(id, { isVoid: true });
  }

  async importCsv(tenantId: number, csv: string) {
    const rows = readCsv(csv).map(({ number, customer, issuedOn }) => ({
      tenantId,
      number,
      customer,
      issuedOn,
    }));
    return (await this.series.import(rows)).map(({ number }) => number);
  }

  async reorderLines(tenantId: number, id: number, order: number[]) {
    const invoice = await this.load({ tenantId, id });
    if (invoice.number) throw new ConflictException('An issued invoice cannot be changed.');
    await numbering(this.dataSource).series(Line, 'number').renumber({ invoice }, { order });
    return (await this.load({ tenantId, id })).lines;
  }

  private async load(where: { tenantId: number; id?: number; number?: string }) {
    const invoice = await this.invoices.findOne({
      where,
      relations: { lines: true },
      order: { lines: { number: 'ASC' } },
    });
    if (!invoice) throw new NotFoundException();
    return invoice;
  }
}

function readCsv(csv: string): Record<string, string>[] {
  try {
    return parse(csv, { columns: true, bom: true, trim: true, skip_empty_lines: true });
  } catch (error) {
    throw new BadRequestException((error as Error).message);
  }
}
