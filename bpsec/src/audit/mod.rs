//! Audit across gateways: SBAM and StrongBPSec.
