"""Which options are fitted: implied vols, outliers and the reasons for a drop."""
