import { BadRequestException, Injectable } from '@nestjs/common';
import { DataSource, type EntityManager } from 'typeorm';
import { numbering, type ScopeRule } from 'typeorm-numbering';
import { Invoice, Tenant } from './entities';

export interface SettingsForm {
  rule: ScopeRule | null;
  /** What the tenant has typed as its next number. A form sends this only if the tenant has changed it. */
  newNext?: string;
}

const seriesIn = (manager: EntityManager) => numbering(manager).series(Invoice, 'number');

@Injectable()
export class TenantsService {
  constructor(private readonly dataSource: DataSource) {}

  async readSettings(tenantId: number) {
    const { manager } = this.dataSource;
    const tenant = await manager.findOneBy(Tenant, { id: tenantId });
    return { rule: tenant?.rule ?? null, next: await seriesIn(manager).peek({ tenantId }) };
  }

  /** `preview()` throws for a rule that would stop the tenant's saves, so such a rule is never stored. */
  async saveSettings(tenantId: number, { rule, newNext }: SettingsForm) {
    await this.dataSource.transaction(async (manager) => {
      const series = seriesIn(manager);
      await series.preview(rule, { tenantId });
      await manager.save(Tenant, { id: tenantId, rule });
      if (newNext === undefined) return;
      const parsed = await series.parse(newNext, { tenantId });
      if (!parsed) throw new BadRequestException('The next number does not fit the format.');
      await series.setNext(parsed.value, { tenantId });
    });
    return this.readSettings(tenantId);
  }

  async preview(tenantId: number, rule: ScopeRule) {
    return { next: await seriesIn(this.dataSource.manager).preview(rule, { tenantId }) };
  }

  /** The counters of the lines stay, since their scopes are invoices whose keys do not come again. */
  delete(tenantId: number) {
    return this.dataSource.transaction(async (manager) => {
      await manager.delete(Invoice, { tenantId });
      await manager.delete(Tenant, { id: tenantId });
      await seriesIn(manager).clear({ tenantId });
    });
  }
}
