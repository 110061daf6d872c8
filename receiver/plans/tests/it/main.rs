mod captures;
mod toml_plans;
